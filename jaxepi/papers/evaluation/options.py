"""Checking the arguments that the public functions share."""

import math
from collections.abc import Sequence

from jaxepi.errors import InputError, require_positive, suggest
from jaxepi.model.base import Model
from jaxepi.model.evaluate import require_model
from jaxepi.papers.toolkit.paper_model import PaperModel
from jaxepi.papers.toolkit.theorem_inputs import Options


def checked_options(
    model: Model,
    *,
    shortcut: str | Sequence[str] = (),
    window: float | None = None,
    horizon: float | None = None,
    panels: int | None = None,
    eta: float = 0.0,
) -> Options:
    """The options, if they suit the model. They are checked even for a model of no paper."""
    require_model(model)
    shortcuts = _checked_shortcuts(model, shortcut)
    _require_positive_if_given("window", window)
    _require_positive_if_given("horizon", horizon)
    _require_positive_if_given("panels", panels)
    if eta:
        _require_positive_if_given("eta", eta)
        if isinstance(model, PaperModel) and model._paper != "zhang2016":
            raise InputError(f"eta belongs to zhang2016's permanence theorem, not to {model._paper}.")
    return Options(
        shortcuts=shortcuts,
        window=window,
        horizon=horizon,
        panels=None if panels is None else math.ceil(panels),
        eta=eta,
    )


def _checked_shortcuts(model: Model, shortcut: str | Sequence[str]) -> tuple[str, ...]:
    if not shortcut:
        return ()
    names = shortcut if isinstance(shortcut, list | tuple) else [shortcut]
    offered = model._shortcuts if isinstance(model, PaperModel) else ()
    for name in names:
        if name not in offered:
            hint = suggest(str(name), offered)
            raise InputError(f"{type(model).__name__} has no shortcut {name!r}. {hint}")
    return tuple(map(str, names))


def _require_positive_if_given(name: str, value: float | None) -> None:
    if value is not None:
        require_positive(name, value)
