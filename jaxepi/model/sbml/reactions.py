"""Reactions as flows where they move one unit between like states, and as terms of equations elsewhere."""

from collections import defaultdict
from collections.abc import Collection

from jaxepi.errors import InputError
from jaxepi.model.sbml.formulas import ONE, ZERO, Formula, divide, number, plus, signed_product, symbol, times
from jaxepi.model.sbml.model_file import Flow, ModelFile
from jaxepi.model.sbml.network import Network, Reaction, Species

_LOSS = number(-1)


def add_reactions(file: ModelFile, network: Network, unit_sized: Collection[str]) -> None:
    """`unit_sized` are the compartments whose size is the number 1 throughout."""
    named = {name for formula in _all_formulas(network) for name in formula.names}
    # By species: terms in the units of its state, and terms in those of the reactions.
    from_flows: dict[str, list[Formula]] = defaultdict(list)
    from_others: dict[str, list[Formula]] = defaultdict(list)
    for name, reaction in network.reactions.items():
        changes = _net_changes(reaction, network)
        file.remarks[name] = reaction.label
        if not _is_flow(changes, network):
            file.definitions[name] = reaction.rate
            for species, change in changes.items():
                from_others[species].append(signed_product(change, symbol(name)))
            continue
        compartment = _divisor(network.species[next(iter(changes))])
        if compartment is None or (compartment in unit_sized and name not in named):
            flow_name, rate = name, _per_size(reaction.rate, compartment)
        else:
            # A reaction's id stands for an amount over time, which this flow is not.
            file.definitions[name] = reaction.rate
            flow_name, rate = network.names.fresh(f"{name}_flow"), _per_size(symbol(name), compartment)
        flow = Flow(source=_first_with(changes, _LOSS), target=_first_with(changes, ONE), rate=rate)
        file.flows[flow_name] = flow
        for species, change in changes.items():
            if species not in (flow.source, flow.target):
                from_flows[species].append(signed_product(change, symbol(flow_name)))

    for name, species in network.species.items():
        if name in from_flows or name in from_others:
            gain = times(species.conversion_factor, plus(*from_others[name]))
            file.equations[name] = plus(*from_flows[name], _per_size(gain, _divisor(species)))


def _all_formulas(network: Network) -> list[Formula]:
    formulas: list[Formula | None] = []
    for quantity in network.quantities.values():
        formulas += [quantity.start, quantity.rule, quantity.rate]
    for reaction in network.reactions.values():
        formulas += [reaction.rate, *(participant.stoichiometry for participant in reaction.participants)]
    for event in network.events:
        formulas += [event.trigger, *event.assignments.values()]
    return [formula for formula in formulas if formula is not None]


def _net_changes(reaction: Reaction, network: Network) -> dict[str, Formula]:
    """What one unit of the reaction adds to each species that it changes. S + I -> 2 I moves one S to I."""
    changes: dict[str, Formula] = {}
    for name, stoichiometry in reaction.participants:
        if network.species[name].is_boundary:
            continue
        quantity = network.quantities[name]
        if network.species[name].is_constant or quantity.rule is not None or quantity.rate is not None:
            raise InputError(
                f"species {name} is changed by a reaction, yet is constant or has a rule. "
                'Give it boundaryCondition="true".'
            )
        so_far = changes.get(name, ZERO)
        are_numbers = so_far.is_number and stoichiometry.is_number
        changes[name] = (
            number(so_far.value + stoichiometry.value) if are_numbers else plus(so_far, stoichiometry)
        )
    return {name: change for name, change in changes.items() if change != ZERO}


def _is_flow(changes: dict[str, Formula], network: Network) -> bool:
    """Whether it moves one unit from at most one species. Other products, such as counters, may share it."""
    if not all(change.is_number for change in changes.values()):
        return False
    losses = [change for change in changes.values() if change.value < 0]
    gains = [change for change in changes.values() if change.value > 0]
    moves_one_unit = losses in ([], [_LOSS]) and (ONE in gains or not gains)
    species = [network.species[name] for name in changes]
    is_unconverted = all(one.conversion_factor == ONE for one in species)
    return moves_one_unit and is_unconverted and len(set(map(_divisor, species))) == 1


def _first_with(changes: dict[str, Formula], wanted: Formula) -> str | None:
    return next((species for species, change in changes.items() if change == wanted), None)


def _divisor(species: Species) -> str | None:
    """The compartment whose size turns the species' amount into its state."""
    return species.compartment if species.is_concentration else None


def _per_size(rate: Formula, compartment: str | None) -> Formula:
    if compartment is None:
        return rate
    size = symbol(compartment)
    # Most kinetic laws have the size as a factor.
    if rate.kind == "*" and size in rate.operands:
        factors = list(rate.operands)
        factors.remove(size)
        return times(*factors)
    return divide(rate, size)
