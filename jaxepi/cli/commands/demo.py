"""`jaxepi demo`: a tour of the three main jobs."""

from collections.abc import Callable, Iterator, Mapping
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, final

import jaxepi as je
from jaxepi.cli.commands.ensemble import last_quantiles, quantile_table
from jaxepi.cli.commands.sensitivity import show_sensitivity
from jaxepi.cli.documents import Document, json_text
from jaxepi.cli.options import Common
from jaxepi.cli.terminal import print_table
from jaxepi.errors import InputError
from jaxepi.paths import local_path, real_path

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MEMBERS = 10_000
_YEARS = 20


@final
class _Part(NamedTuple):
    name: str
    document: Mapping[str, Document]
    show: Callable[[], None]
    axes: "Axes"


def demo(*, out: Path = Path("jaxepi-demo"), set: list[str] | None = None, json: bool = False) -> None:
    """Run an ensemble, an exact R0 with its elasticities, and a fit to real data.

    Args:
        out: The folder for the three figures.
        set: NAME=VALUE changes a parameter of the seasonal model. Repeatable.
        json: Print one JSON object in place of the tables.
    """
    examples = Path(str(resources.files("jaxepi.examples")))
    model = Common(set=set or []).load(str(examples / "seasonal_predators.toml"))
    try:
        real_path(out).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {out}: {error.strerror}. Choose another with --out."
        ) from error
    document: dict[str, Document] = {}
    for part in _parts(model, examples):
        figure = local_path(out) / f"{part.name}.png"
        je.plot.save(part.axes, figure)
        document[part.name] = {**part.document, "figure": str(figure)}
        if not json:
            part.show()
            print(f"Figure: {figure}\n", flush=True)
    if json:
        print(json_text(document))


def _parts(model: "je.Model", examples: Path) -> Iterator[_Part]:
    """One at a time, so that each can be read while the next is computed."""
    yield _ensemble(model)
    yield _threshold(model)
    yield _fit(examples)


def _ensemble(model: "je.Model") -> _Part:
    import numpy as np

    random = np.random.default_rng(0)
    months = np.linspace(0, _YEARS, 12 * _YEARS + 1)
    # For illustration: transmission is uncertain by about a fifth, and the first infected fiftyfold.
    beta = float(model.get("beta")) * random.lognormal(mean=0, sigma=0.2, size=_MEMBERS)
    infected = random.uniform(low=0.001, high=0.05, size=_MEMBERS)
    runs = je.ensemble(model, months, parameters={"beta": beta}, initial={"I": infected})
    failed = int(np.sum(~runs.ok))
    quantiles = last_quantiles(runs)

    def show() -> None:
        print(f"1. A seasonal disease in prey: {_MEMBERS:,} members, {failed} failed\n")
        print_table(quantile_table(quantiles, f"year {_YEARS}"))

    axes = je.plot.bands(runs, "I")
    axes.set(
        title="A seasonal disease in prey, with uncertain transmission",
        xlabel="years since it arrived",
        ylabel=f"infected prey I (carrying capacity = {float(model.get('K')):g})",
    )
    axes.locator_params(axis="x", integer=True)
    return _Part(
        name="ensemble",
        document={"members": _MEMBERS, "failed": failed, "quantiles": quantiles},
        show=show,
        axes=axes,
    )


def _threshold(model: "je.Model") -> _Part:
    result = je.sensitivity(model)

    def show() -> None:
        print("2. Its exact R0, and what moves it\n")
        show_sensitivity(result)

    axes = je.plot.elasticities(result)
    axes.set_title(f"The seasonal disease has $R_0$ = {result.threshold.r0:.3f}. What moves it?")
    axes.set_xlabel("elasticity: % change in $R_0$ for a rise of 1% in the parameter")
    return _Part(
        name="threshold",
        document={"r0": result.threshold.r0, "elasticities": result.elasticities},
        show=show,
        axes=axes,
    )


def _fit(examples: Path) -> _Part:
    result = je.fit(je.load(examples / "lynx_hare.toml"), examples / "lynx_hare.csv")

    def show() -> None:
        print(f"3. Lotka-Volterra, fitted to the Hudson's Bay pelt counts (Hewitt 1921)\n\n{result!r}")

    return _Part(name="fit", document=result.to_dict(), show=show, axes=_draw_fit(result))


def _draw_fit(result: "je.Fit") -> "Axes":
    first = je.plot.fit(result)
    first.figure.suptitle("Lotka-Volterra, fitted to the Hudson's Bay Company's pelts")
    # The panels of the two species come first, and then those of their residuals.
    hares, lynx, *strips = first.figure.axes
    hares.set_ylabel("hare pelts (thousands a year)")
    lynx.set_ylabel("lynx pelts (thousands a year)")
    for strip in strips:
        strip.set_xlabel("year")
    return first
