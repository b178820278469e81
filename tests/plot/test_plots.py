"""Plots of results that are written out here, so that nothing is compiled."""

from datetime import datetime
from types import SimpleNamespace
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import model_from
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

import jaxepi as je
from jaxepi import plot
from jaxepi.data.times.axis import TimeAxis

T = np.linspace(0, 10, 21)
AWKWARD = r"_cost $\frac$ <b>"


def run_of(**states):
    return je.Run(T, tuple(states.values()), np.int32(0), tuple(states))


def ensemble_of(values, status, name="I"):
    return je.Ensemble(T, (values,), np.asarray(status), (name,), {}, False)


def sweep_of(x="beta"):
    beta, gamma = np.linspace(0.5, 3, 11), np.linspace(1, 2, 6)
    r0, dims = beta[:, None] / gamma, (x, "gamma")
    variables = {"r0": r0, "growth_rate": beta[:, None] - gamma, "status": np.zeros(r0.shape, int)}
    return xr.Dataset({name: (dims, y) for name, y in variables.items()}, {x: beta, "gamma": gamma})


def sensitivity_of(of_r0, of_growth=None):
    return je.Sensitivity(None, {}, of_r0, {}, of_growth or {}, {}, [])


def diagram_of(name="beta"):
    samples = np.array([1 + 0 * T, 2 + (-1) ** np.arange(len(T)), np.nan * T, 0 * T])
    return je.Bifurcation(
        name, np.arange(4.0), np.array([1, 2, 0, 1]), (), ensemble_of(samples, [0, 0, 3, 0])
    )


def fit_of(variables=("cases",), series=("",)):
    keys = [
        {"series": label, "variable": variable, "t": T, "start": np.nan, "censored": ""}
        for label in series
        for variable in variables
    ]
    data = [key | {"observed": T + k + np.cos(T), "residual": np.cos(T)} for k, key in enumerate(keys)]
    bands = {"low": T - 1, "high": T + 1, "new_low": T - 2, "new_high": T + 2}
    curves = [key | {"fitted": T + k} | bands for k, key in enumerate(keys)]
    return SimpleNamespace(
        time_axes=dict.fromkeys(series),
        residuals=lambda: pd.concat(map(pd.DataFrame, data)),
        predict=lambda level: pd.concat(map(pd.DataFrame, curves)),
    )


def profile_of(name="beta"):
    return pd.DataFrame({"parameter": name, "value": T, "rise": (T - 4) ** 2 / 2})


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def labelled(ax, label):
    return next(artist for artist in ax.get_children() if artist.get_label() == label)


PLOTS = {
    "series": lambda name, **kw: plot.series(run_of(**{name: T, "y": -T}), **kw),
    "phase": lambda name, **kw: plot.phase(run_of(**{name: T, "y": -T}), **kw),
    "bands": lambda name, **kw: plot.bands(ensemble_of(np.stack([T, -T]), [0, 0], name), name, **kw),
    "map": lambda name, **kw: plot.threshold_map(sweep_of(name), **kw),
    "elasticities": lambda name, **kw: plot.elasticities(sensitivity_of({name: 1.0}), **kw),
    "bifurcation": lambda name, **kw: plot.bifurcation(diagram_of(name), **kw),
    "fit": lambda name, **kw: plot.fit(fit_of((name,)), **kw),
    "profile": lambda name, **kw: plot.profile(profile_of(name), **kw),
    "indices": lambda name, **kw: plot.indices(prcc_of(name), **kw),
}


@pytest.mark.parametrize("kind", PLOTS)
def test_given_axes_are_used_and_names_stay_text(kind, tmp_path):
    ax = Figure().add_subplot()
    assert PLOTS[kind](AWKWARD, ax=ax) is ax
    with mpl.rc_context({"svg.fonttype": "none"}):
        plot.save(ax, tmp_path / "figure.svg")
    texts = ElementTree.parse(tmp_path / "figure.svg").iter("{http://www.w3.org/2000/svg}text")
    assert any(AWKWARD in (text.text or "") for text in texts)


def test_series_differ_in_dash_and_show_arrays():
    run = run_of(S=T, I=np.stack([T, 2 * T], axis=1), crowd=np.ones((len(T), 30)))
    ax = plot.series(run, states=["S", "I"], log=True)
    assert legend(ax) == ["S", "I[0]", "I[1]"] and ax.get_yscale() == "log"
    assert (labelled(ax, "I[1]").get_ydata() == 2 * T).all()
    assert ax.lines[0].get_linestyle() != ax.lines[1].get_linestyle()
    assert legend(plot.series(run)) == ["S", "I (2 elements)", "crowd (30 elements)"]


def test_pulses_are_marked_where_they_act():
    model = model_from("""
        equations = { x = "-x" }
        initial = { x = 1 }
        pulses = [{ at = [4], every = 3, set = { x = "x + 1" } }, { at = [0.5, 12], set = { x = "1" } }]
    """)
    assert labelled(plot.series(run_of(x=T), model), "pulse").get_offsets()[:, 0].tolist() == [0.5, 4, 7]


def test_phase_in_three_dimensions():
    ax = plot.phase(run_of(S=T, I=np.stack([T**2, -T], axis=1)))
    assert (ax.name, ax.get_zlabel()) == ("3d", "I[1]")
    np.testing.assert_array_equal(ax.lines[0].get_data_3d(), [T, T**2, -T])


def test_bands_leave_out_failed_members_and_say_so():
    values = np.vstack([np.arange(101.0)[:, None] + 0 * T, np.where(T < 5, 1e9, np.nan)])
    ax = plot.bands(ensemble_of(values, [0] * 101 + [3]), "I")
    assert (ax.lines[0].get_ydata() == 50).all() and "1 failed" in legend(ax)[-1]
    edges = labelled(ax, "central 90%").get_paths()[0].vertices[:, 1]
    assert (edges.min(), edges.max()) == pytest.approx((5, 95))


@pytest.mark.parametrize("dropped", [[], ["r0"]])
def test_the_threshold_curve_and_failed_points(dropped):
    sweep = sweep_of().drop_vars(dropped)
    sweep["status"][9, 1] = 3
    ax = plot.threshold_map(sweep.isel(beta=slice(None, None, -1)))
    curve = next(item for item in ax.collections if isinstance(item, ContourSet)).get_paths()[0].vertices
    np.testing.assert_allclose(curve[:, 0], curve[:, 1], atol=0.01)
    assert legend(ax) == ["growth rate = 0" if dropped else "$R_0$ = 1", "failed (1)"]
    np.testing.assert_allclose(labelled(ax, "failed (1)").get_xydata(), [[2.75, 1.2]])
    line = plot.threshold_map(sweep.isel(gamma=[1]))
    assert line.get_xlabel() == "beta" and labelled(line, "failed (1)").get_offsets()[0, 0] == 2.75


def test_maps_with_no_curve_or_no_values():
    sweep = sweep_of()
    assert "throughout" in legend(plot.threshold_map(sweep.assign(r0=sweep.r0 * np.inf)))[0]
    assert legend(plot.threshold_map(sweep.assign(status=sweep.status + 1))) == ["failed (66)"]


def test_elasticities_are_sorted_by_size():
    ax = plot.elasticities(sensitivity_of({"a": 0.1, "lost": np.nan, "b": -2.0, "c": 1.0}), most=3)
    assert [bar.get_width() for bar in ax.patches] == [-2, 1, 0.1] and "3 of 4" in ax.get_xlabel()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b", "c", "a"]
    assert "growth rate" in plot.elasticities(sensitivity_of({}, {"a": 1.0})).get_xlabel()


def test_a_diagram_marks_what_it_cannot_show():
    ax = plot.bifurcation(diagram_of(), "I", log=True)
    x, y = ax.lines[0].get_data()
    assert set(y[x == 1]) == {1, 3} and legend(ax) == ["failed (1)", "not positive (1)"]


def test_a_fit_has_a_panel_and_residuals_for_each_column_and_series():
    fit = fit_of(("cases", "deaths"), ("north", "south"))
    axes = plot.fit(fit).figure.axes
    assert [(ax.get_title("left"), ax.get_ylabel()) for ax in axes[2:4]] == [
        ("south", "cases"),
        ("south", "deaths"),
    ]
    assert (labelled(axes[3], "fitted").get_ydata() == T + 3).all()
    assert len(axes) == 8 and (axes[7].lines[-1].get_ydata() == np.cos(T)).all()
    assert len(plot.fit(fit, "deaths", "south", residuals=False).figure.axes) == 1


def weekly_fit():
    """Counts of 10 a week, of which one is censored and two are merged."""
    t = np.array([7.0, 14, 28, 35])
    counts = {"observed": [5, 10, 20, 10], "censored": ["below", "", "", ""], "residual": [np.nan, 0, 0, 0]}
    rows = pd.DataFrame({"series": "", "variable": "cases", "t": t, "start": [0, 7, 14, 28]})
    curve = rows.assign(**dict.fromkeys(["fitted", "low", "high", "new_low", "new_high"], (10, 10, 20, 10)))
    return SimpleNamespace(
        time_axes={"": TimeAxis("date", datetime(2024, 1, 1), "day")},
        residuals=lambda: rows.assign(**counts),
        predict=lambda level: curve,
    )


def test_a_fit_shows_dates_limits_and_counts_for_one_length_of_time():
    ax = plot.fit(weekly_fit())
    assert ax.get_ylabel() == "cases per 7 days"
    assert labelled(ax, "data").get_ydata().tolist() == [10, 10, 10]
    assert labelled(ax, "fitted").get_ydata().tolist() == [10] * 4
    x, y = labelled(ax, "upper limit").get_data()
    assert (x[0], y[0]) == (np.datetime64("2024-01-08"), 5)


def test_a_forecast_marks_the_end_of_the_data_and_the_change():
    fit = weekly_fit()
    table = fit.predict(0.9).tail(1).assign(t=49.0, start=42.0)
    table.attrs = {"level": 0.9, "since": {"": 40.0}}
    ax = plot.forecast(fit, table)
    assert labelled(ax, "end of the data").get_xdata()[0] == np.datetime64("2024-02-05")
    assert labelled(ax, "change").get_xdata()[0] == np.datetime64("2024-02-10")
    assert labelled(ax, "90% band for new data")


def test_the_profile_limit_is_half_the_chi_squared_quantile():
    ax = plot.profile(profile_of())
    assert labelled(ax, "95% limit").get_ydata()[0] == pytest.approx(3.841459 / 2)
    assert labelled(ax, "best fit").get_xdata()[0] == 4


def test_a_failed_save_keeps_the_old_file(tmp_path):
    ax, path = plot.series(run_of(x=T)), tmp_path / "figure.PDF"
    plot.save(ax.figure, path)
    written = path.read_bytes()
    ax.set_title(r"$\frac$")
    with pytest.raises(ValueError, match="frac"):
        plot.save(ax, path)
    assert written.startswith(b"%PDF") and path.read_bytes() == written and list(tmp_path.iterdir()) == [path]


def test_bad_input(tmp_path):
    run, ax = run_of(S=T, I=T, R=T), Figure().add_subplot()
    for call, message in [
        (lambda: plot.save(ax, tmp_path / "figure.docx"), r"End it with one of: \.png"),
        (lambda: plot.save(ax, tmp_path / "absent" / "figure.png"), "Cannot write"),
        (lambda: plot.save(run, tmp_path / "figure.png"), "axes or a figure"),
        (lambda: plot.series(run, states=["s"]), "Did you mean 'S'"),
        (lambda: plot.series(run, states=["S[1]"]), "out of range"),
        (lambda: plot.series(sweep_of()), "result of simulate"),
        (lambda: plot.phase(run, ["S"]), "two or three"),
        (lambda: plot.phase(run, ax=ax), "3-D axes"),
        (lambda: plot.bands(ensemble_of(T[None], [3]), "I"), "Every member failed"),
        (lambda: plot.threshold_map(sweep_of().expand_dims(mu=[1, 2])), "slice"),
        (lambda: plot.fit(fit_of(), "case"), "Did you mean 'cases'"),
    ]:
        with pytest.raises(je.InputError, match=message):
            call()


def prcc_of(name="a"):
    columns = {"prcc": [0.3, -0.9, 0.01], "low": [0.2, -1, -0.1], "high": [0.5, -0.8, 0.1]}
    return pd.DataFrame(columns | {"monotone": [True, True, False]}, [name, "b", "hump"])


def intervals(ax):
    """From the top row down, the ends of each."""
    segments = [segment for lines in ax.collections for segment in lines.get_segments()]
    return [segment[:, 0].tolist() for segment in sorted(segments, key=lambda segment: segment[0, 1])]


def test_indices_show_intervals_and_never_leave_out_one_that_misleads():
    ax = plot.indices(prcc_of(), most=2)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["hump", "b"]
    np.testing.assert_allclose(intervals(ax), [[-0.1, 0.1], [-1, -0.8]])
    assert "not monotone" in legend(ax)[1] and "2 of 3" in ax.get_xlabel()

    columns = {"first": [0.1, 0.6], "first_error": [0.05, 0.1], "total": [0.3, 0.8], "total_error": [0, 0.2]}
    ax = plot.indices(pd.DataFrame(columns, ["a", "b"]))
    np.testing.assert_allclose(intervals(ax), [[0.5, 0.7], [0.6, 1], [0.05, 0.15], [0.3, 0.3]])
    with pytest.raises(je.InputError, match="sobol or prcc"):
        plot.indices(profile_of())


@pytest.mark.parametrize("factor", [0.1, 1, 30])
def test_a_map_is_white_at_the_threshold_whichever_sides_it_has(factor):
    sweep = sweep_of()
    mesh = plot.threshold_map(sweep.assign(r0=factor * sweep.r0)).collections[0]
    assert mesh.norm(1) == 0.5 and min(mesh.to_rgba(1)) > 0.9 and 1 in mesh.colorbar.get_ticks()
    red, _, blue, _ = mesh.to_rgba(factor * sweep.r0.values.max())
    assert (red > blue) == (factor > 0.1)
