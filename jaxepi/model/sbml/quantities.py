"""Making each SBML quantity a state, a definition or a parameter."""

import math

from jaxepi.errors import InputError, warn
from jaxepi.model.sbml.formulas import ONE, RATE_OF, TIME, ZERO, apply, divide, minus, symbol, times
from jaxepi.model.sbml.model_file import ModelFile, used_by, users_of
from jaxepi.model.sbml.network import Network
from jaxepi.model.sbml.refusal import Unsupported
from jaxepi.model.sbml.start_values import start_values


def changing_names(network: Network) -> set[str]:
    """The quantities that a reaction, a rate rule or an event may change, and whatever follows them."""
    rules = {name: one.rule for name, one in network.quantities.items() if one.rule is not None}
    rates = {name: reaction.rate for name, reaction in network.reactions.items()}
    return users_of({TIME.name, *_evolving(network)}, rules | rates)


def add_quantities(file: ModelFile, network: Network) -> None:
    evolving = _evolving(network)
    meanings = {name: reaction.rate for name, reaction in network.reactions.items()}
    for name, quantity in network.quantities.items():
        if (meaning := quantity.rule or quantity.start) is not None and name not in evolving:
            meanings[name] = meaning
    # A constant that takes its value from the states at the start must be one too, to keep that value.
    not_parameters = users_of({TIME.name, *evolving, *network.species, *network.reactions}, meanings)

    for name, quantity in network.quantities.items():
        file.remarks[name] = quantity.label
        if quantity.rule is not None:
            table = file.definitions if name in not_parameters else file.parameters
            table[name] = quantity.rule
        elif quantity.start is not None:
            table = file.initial if name in not_parameters else file.parameters
            table[name] = quantity.start
        elif name in evolving:
            raise _no_value(name)
        if quantity.rate is not None:
            file.equations[name] = quantity.rate


def add_dilution(file: ModelFile, network: Network) -> None:
    """A compartment that grows keeps its amounts, so its concentrations fall, even of constant species."""
    changing = changing_names(network)
    for name, compartment in concentrations(network).items():
        # A rate rule gives the concentration's whole derivative.
        if compartment in changing and network.quantities[name].rate is None:
            size = symbol(compartment)
            dilution = divide(times(symbol(name), apply(RATE_OF, size)), size)
            file.equations[name] = minus(file.equations.get(name, ZERO), dilution)


def concentrations(network: Network) -> dict[str, str]:
    """The compartment of each species whose state is a concentration."""
    return {
        name: species.compartment
        for name, species in network.species.items()
        if species.compartment is not None and species.is_concentration
        if network.quantities[name].rule is None
    }


def add_other_forms(file: ModelFile, network: Network, unit_sized: set[str]) -> None:
    """Define the amount of each concentration, and the concentration of each amount, where they differ."""
    declared = {*file.meanings, *file.initial}
    for name, species in network.species.items():
        if species.compartment is None or species.compartment in unit_sized:
            continue
        if species.compartment in declared:
            form, operation = ("amount", times) if species.is_concentration else ("concentration", divide)
            other_form = operation(symbol(name), symbol(species.compartment))
            file.definitions[network.names.fresh(f"{name}_{form}")] = other_form


def settle_missing_values(file: ModelFile, network: Network) -> None:
    """A quantity with no value is a fault only if it is used. Other simulators give a compartment size 1."""
    used = used_by(file.formulas(), {})
    for name, quantity in network.quantities.items():
        if name in used and quantity.start is None and quantity.rule is None:
            if quantity.kind != "compartment":
                raise _no_value(name)
            warn(f"The SBML compartment {name} has no size, so it is taken as 1.")
            file.parameters[name] = ONE
            file.remarks[name] = "assumed, since the SBML gives no size"


def settle_infinite_values(file: ModelFile) -> None:
    """Parameters and states are finite in a model file, but a definition need not be."""
    for name, value in start_values(file).items():
        if math.isfinite(value):
            continue
        if name in file.initial:
            raise Unsupported("infinite or undefined initial value", f"{name} starts at {value}.")
        if name in file.parameters:
            file.definitions[name] = file.parameters.pop(name)


def _evolving(network: Network) -> set[str]:
    """The quantities that have an initial value and then go their own way."""
    assigned = {name for event in network.events for name in event.assignments}
    return {
        name
        for name, quantity in network.quantities.items()
        if quantity.rule is None
        if quantity.kind == "species" or quantity.rate is not None or name in assigned
    }


def _no_value(name: str) -> InputError:
    return InputError(f"{name} has no initial value. Give it one, or an initial assignment.")
