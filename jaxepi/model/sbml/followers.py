"""States that follow a rule, so that a run shows what SBML would show under the same id.

Such a state starts at its rule's value, has the rule's derivative, and is set again by any pulse that
moves the rule. Other formulas use the rule itself, so the state acts on nothing.
"""

import math
from collections.abc import Iterable

from jaxepi.model.sbml.derivatives import Derivatives, NotSmooth
from jaxepi.model.sbml.formulas import ONE, TIME, ZERO, Formula, symbol
from jaxepi.model.sbml.model_file import ModelFile, used_by
from jaxepi.model.sbml.network import Network
from jaxepi.model.sbml.start_values import evaluate, start_values


def add_followers(file: ModelFile, network: Network, wanted: Iterable[str], derivatives: Derivatives) -> None:
    """Make states of these definitions, except those that no derivative describes."""
    slopes = _slopes(file, wanted, derivatives)
    rules = {name: symbol(network.names.fresh(f"{name}_rule")) for name in slopes}
    file.equations |= {name: slope for name, slope in slopes.items() if slope != ZERO}
    file.rewrite(lambda formula: formula.substitute(rules))
    file.definitions = {
        rules[name].name if name in rules else name: formula for name, formula in file.definitions.items()
    }
    for name, rule in rules.items():
        file.initial[name] = rule
        file.remarks[name] = "only follows its rule, to show it in results"
        inputs = used_by([rule], file.meanings)
        for pulse in file.pulses:
            if moved := {state: value for state, value in pulse.assignments.items() if state in inputs}:
                pulse.assignments[name] = file.with_values(rule, moved)


def show_everything(file: ModelFile, network: Network, derivatives: Derivatives) -> None:
    """A model file needs a state. Where SBML has none, its parameters and rules are all there is to show."""
    file.notes.append("The SBML model has no states, so its parameters stand in for them.")
    shown = [name for name in file.parameters if name in network.quantities]
    file.initial |= {name: file.parameters.pop(name) for name in shown}
    # What is left may use those, which no parameter can.
    file.definitions |= file.parameters
    file.parameters.clear()
    add_followers(
        file, network, [name for name in network.quantities if name in file.definitions], derivatives
    )
    if not file.initial:
        clock = network.names.fresh("time")
        file.initial[clock] = TIME
        file.equations[clock] = ONE


def _slopes(file: ModelFile, wanted: Iterable[str], derivatives: Derivatives) -> dict[str, Formula]:
    slopes = {}
    for name in wanted:
        try:
            slopes[name] = derivatives.of(file.definitions[name])
        except NotSmooth:
            continue
    values = start_values(file)
    # The square root of a state that starts at 0, for one, has no slope there.
    return {
        name: slope
        for name, slope in slopes.items()
        if math.isfinite(values[name]) and math.isfinite(evaluate(slope, values))
    }
