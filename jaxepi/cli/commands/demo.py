"""`jaxepi demo`: a tour of the three main jobs."""

from collections.abc import Callable, Iterator, Mapping
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, final

import jaxepi as je
from jaxepi.cli.commands.sensitivity import show_sensitivity
from jaxepi.cli.documents import Column, Document, json_text
from jaxepi.cli.options import Common
from jaxepi.cli.terminal import print_table
from jaxepi.errors import InputError
from jaxepi.paths import local_path, real_path

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MEMBERS = 10_000
_YEARS = 20
_QUANTILES = {"5%": 0.05, "median": 0.5, "95%": 0.95}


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
    levels = list(_QUANTILES.values())
    quantiles = {name: np.quantile(runs[name][runs.ok, -1], levels) for name in runs}

    def show() -> None:
        print(f"1. A seasonal disease in prey: {_MEMBERS:,} members, {failed} failed\n")
        table: dict[str, Column] = {f"year {_YEARS}": list(quantiles)}
        for index, heading in enumerate(_QUANTILES):
            table[heading] = [values[index] for values in quantiles.values()]
        print_table(table)

    return _Part(
        name="ensemble",
        document={"members": _MEMBERS, "failed": failed, "quantiles": quantiles},
        show=show,
        axes=je.plot.bands(runs, "I"),
    )


def _threshold(model: "je.Model") -> _Part:
    result = je.sensitivity(model)

    def show() -> None:
        print("2. Its exact R0, and what moves it\n")
        show_sensitivity(result)

    return _Part(
        name="threshold",
        document={"r0": result.threshold.r0, "elasticities": result.elasticities},
        show=show,
        axes=je.plot.elasticities(result),
    )


def _fit(examples: Path) -> _Part:
    result = je.fit(je.load(examples / "lynx_hare.toml"), examples / "lynx_hare.csv")

    def show() -> None:
        print(f"3. Lotka-Volterra, fitted to the Hudson's Bay pelt counts (Hewitt 1921)\n\n{result!r}")

    return _Part(name="fit", document=result.to_dict(), show=show, axes=je.plot.fit(result))
