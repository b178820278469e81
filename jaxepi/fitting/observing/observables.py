"""What a column of the data measures."""

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias, final

from jaxepi.errors import InputError, blaming, suggest
from jaxepi.fitting.observing.covariates import ONE, Term, split_rate
from jaxepi.fitting.observing.noise import NOISES, Noise
from jaxepi.model.base import Model
from jaxepi.model.files import syntax
from jaxepi.model.files.arrays.vocabulary import Vocabulary
from jaxepi.model.files.file_model import FileModel
from jaxepi.model.files.formulas import Formula, names_among
from jaxepi.model.files.functions import CONSTANTS
from jaxepi.model.files.specification import expression, one_number, require_keys
from jaxepi.model.files.syntax import Node
from jaxepi.model.files.times import switches

Unchecked: TypeAlias = Any
"""A value of the [fit] table as TOML or a caller gave it."""

_KEYS = ("value", "rate", "noise", "scale", "size", "trials", "cumulative", "corrections")


@final
class Names(NamedTuple):
    """What an observation's expressions may use."""

    vocabulary: Vocabulary
    """All of them."""
    covariates: tuple[str, ...]
    constants: Collection[str]


@final
@dataclass(frozen=True)
class Observable:
    """`quantity` is read at each row's time or, if `accumulates`, integrated over the row's interval."""

    column: str
    quantity: Formula
    accumulates: bool
    noise_name: str
    spread: Formula
    trials: Node | None
    """An expression in the table's columns."""
    covariates: tuple[str, ...]
    """Those that the quantity and the spread use."""
    terms: tuple[Term, ...]
    """A rate that has covariates, with those outside its integrals."""
    # These two only change how the data are prepared, so a fit that differs in them shares a compilation.
    cumulative: bool | None = dataclasses.field(compare=False)
    """None if the user has not said."""
    corrections: bool = dataclasses.field(compare=False)

    @property
    def noise(self) -> Noise:
        return NOISES[self.noise_name]

    @property
    def names(self) -> set[str]:
        """The names that its quantity and its spread use, if they are expressions."""
        nodes = [part for part in (self.quantity, self.spread) if isinstance(part, Node)]
        return {name for node in nodes for name in node.names()}

    @property
    def other_columns(self) -> tuple[str, ...]:
        """The columns that must have a value wherever its own has."""
        of_trials = () if self.trials is None else sorted(self.trials.names() - set(CONSTANTS))
        return tuple(dict.fromkeys([*self.covariates, *of_trials]))

    @property
    def integrands(self) -> tuple[Formula, ...]:
        if not self.accumulates:
            return ()
        return tuple(term.rate for term in self.terms) or (self.quantity,)


def read_observable(column: str, entry: Unchecked, names: Names) -> Observable:
    """An entry of [fit.observe]."""
    require_keys(entry, _KEYS, required=("noise",))
    accumulates = "rate" in entry
    if ("value" in entry) == accumulates:
        raise InputError("give one of `value`, read at each time, and `rate`, summed since the row before.")
    noise = entry["noise"]
    if not isinstance(noise, str) or noise not in NOISES:
        raise InputError(f"unknown noise {noise!r:.60}. {suggest(str(noise), NOISES)}")
    trials = _read_trials(entry, noise)
    spread = _read_spread(entry, noise, names.vocabulary)
    quantity = _read_formula(entry, "rate" if accumulates else "value", names.vocabulary)
    in_quantity = names_among(names.covariates, quantity)
    return Observable(
        column=column,
        quantity=quantity,
        accumulates=accumulates,
        noise_name=noise,
        spread=spread,
        trials=trials,
        covariates=tuple(sorted(in_quantity | names_among(names.covariates, spread))),
        terms=_terms(quantity, names) if accumulates and in_quantity else (),
        cumulative=_read_flag(entry, "cumulative"),
        corrections=bool(_read_flag(entry, "corrections")),
    )


def _terms(rate: Formula, names: Names) -> tuple[Term, ...]:
    if not isinstance(rate, Node):
        raise InputError('a rate that uses a covariate must be an expression, such as "tested*infections".')
    return tuple(split_rate(rate, names.covariates, names.constants))


def _read_flag(entry: Mapping[str, Unchecked], key: str) -> bool | None:
    flag = entry.get(key)
    if not isinstance(flag, bool | None):
        raise InputError(f"`{key}` must be true or false, not {flag!r:.60}.")
    if flag and "rate" not in entry:
        raise InputError(f"`{key}` is for counts. Give the `rate` at which they arise, in place of `value`.")
    if flag and "trials" in entry:
        raise InputError(f"`{key}` cannot go with `trials`. Give each row's own positives and trials.")
    return flag


def _read_trials(entry: Mapping[str, Unchecked], noise: str) -> Node | None:
    if not NOISES[noise].has_trials:
        if "trials" in entry:
            raise InputError(f"{noise} noise has no `trials`. Remove it, or choose binomial.")
        return None
    if "trials" not in entry:
        raise InputError(
            f'{noise} noise needs `trials`, the column of the numbers tested: trials = "tested".'
        )
    written = entry["trials"]
    with blaming("trials"):
        if not isinstance(written, str):
            return expression(written, ())
        try:
            tree = syntax.parse(written)
        except InputError:
            return Node("name", written)  # A column's name may have spaces.
        return expression(written, tree.names())


def _read_spread(entry: Mapping[str, Unchecked], noise: str, names: Vocabulary) -> Formula:
    key = NOISES[noise].spread_key
    if unwanted := (entry.keys() & {"scale", "size"}) - {key}:
        wider = "beta_binomial" if NOISES[noise].has_trials else "negative_binomial"
        remedy = f"It takes `{key}`." if key else f"Remove it, or choose {wider} with `size`."
        raise InputError(f"{noise} noise has no `{min(unwanted)}`. {remedy}")
    if key is None:
        return ONE  # The noise ignores it, but the likelihood requires every spread to be positive.
    if key not in entry:
        raise InputError(f"{noise} noise needs `{key}`: a number, or a parameter to estimate.")
    spread = _read_formula(entry, key, names)
    if isinstance(spread, Node) and spread.kind == "number" and not float(spread.value) > 0:
        raise InputError(f"`{key}` must be above zero.")
    return spread


def _read_formula(entry: Mapping[str, Unchecked], key: str, names: Vocabulary) -> Formula:
    value = entry[key]
    if isinstance(getattr(value, "__self__", None), Model):
        # A method bound to the model would go on using the parameters that it had before the fit.
        return value.__func__
    if callable(value):
        return entry[key]
    try:
        return one_number(value, names)
    except InputError as error:
        is_unknown = str(error).startswith("unknown name")
        hint = " If it is a column of the data, list it in [fit] covariates." if is_unknown else ""
        raise InputError(f"{key}: {error}{hint}") from None


def with_jumps_of(model: Model, observables: Collection[Observable]) -> Model:
    """The model, stepping also to the times at which an accumulated rate switches."""
    rates = [rate for o in observables for rate in o.integrands if isinstance(rate, Node)]
    switching = {repr(rate): rate for rate in rates if any(map(switches.is_switch, rate.walk()))}
    if not switching or not isinstance(model, FileModel):
        return model
    # A specification is known by its text, so that must change along with the definitions.
    spec = dataclasses.replace(
        model.spec,
        text=model.spec.text + "".join(switching),
        definitions=model.spec.definitions | switching,
    )
    return dataclasses.replace(model, spec=spec)
