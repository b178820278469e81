"""Reading the elements of a libsbml model into a `Network`."""

import re
from collections import ChainMap, Counter
from collections.abc import Iterator
from typing import Literal, final

import libsbml

from jaxepi.errors import InputError, blaming, warn
from jaxepi.model.sbml.formulas import ONE, ZERO, Formula, divide, negative, number, symbol, times
from jaxepi.model.sbml.names import Names
from jaxepi.model.sbml.network import Event, Network, Participant, Quantity, Reaction, Species
from jaxepi.model.sbml.reading.mathml import MathReader
from jaxepi.model.sbml.refusal import Unsupported

# The first two are those of a model file, which would refuse only after the work of converting. Each pair
# of events is checked for interference.
LIMITS = {"species": 500, "reactions": 5000, "events": 200, "ids": 20_000}

_ID = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")


def read_network(document: libsbml.SBMLDocument) -> Network:
    return _Reader(document.getModel()).network()


@final
class _Reader:
    def __init__(self, model: libsbml.Model) -> None:
        self.model = model
        self.names = Names(_checked_ids(model))
        self.scope = {sid: symbol(name) for sid, name in self.names.by_id.items()}
        self.maths = MathReader(model)
        self.quantities: dict[str, Quantity] = {}
        # These three are by id.
        self.starts: dict[str, Formula] = {}
        self.rules: dict[str, Formula] = {}
        self.rates: dict[str, Formula] = {}

    def network(self) -> Network:
        model = self.model
        self.read_rules()
        for compartment in model.getListOfCompartments():
            has_size = compartment.isSetSize() or model.getLevel() == 1
            self.add(compartment, "compartment", number(compartment.getSize()) if has_size else None)
        species = {self.name_of(one.getId()): self.species(one) for one in model.getListOfSpecies()}
        for parameter in model.getListOfParameters():
            self.add(parameter, "parameter", _value(parameter))
        reactions = {self.name_of(one.getId()): self.reaction(one) for one in model.getListOfReactions()}
        for sid in (*self.starts, *self.rules, *self.rates):
            self.target(sid)
        events = [self.event(one, place) for place, one in enumerate(model.getListOfEvents(), start=1)]
        return Network(
            title=model.getName() or model.getId() or "An SBML model",
            names=self.names,
            quantities=self.quantities,
            species=species,
            reactions=reactions,
            events=[event for event in events if event is not None],
            has_constraints=model.getNumConstraints() > 0,
        )

    def name_of(self, sid: str) -> str:
        if sid not in self.names.by_id:
            raise InputError(f"nothing in the model has the id {sid!r:.60}.")
        return self.names.by_id[sid]

    def target(self, sid: str) -> str:
        """The name of what a rule or an assignment sets."""
        if (name := self.name_of(sid)) not in self.quantities:
            raise InputError(f"{sid} is assigned to, but is no species, compartment or parameter.")
        return name

    def read_rules(self) -> None:
        for rule in self.model.getListOfRules():
            if rule.isAlgebraic() and rule.isSetMath():
                raise Unsupported("algebraic rule", "Solve it for one variable, as an assignment rule.")
            self.read_into(self.rates if rule.isRate() else self.rules, rule.getVariable(), rule)
        for assignment in self.model.getListOfInitialAssignments():
            self.read_into(self.starts, assignment.getSymbol(), assignment)

    def read_into(self, table: dict[str, Formula], sid: str, element: libsbml.SBase) -> None:
        with blaming(f"{element.getElementName()} for {sid}"):
            formula = self.maths.read(element, self.scope)
            if formula is None:
                return
            if sid in table or sid in self.rules or (table is self.rules and sid in self.rates):
                raise InputError("another rule or assignment sets it too. Keep one of them.")
        table[sid] = formula

    def add(
        self,
        element: libsbml.SBase,
        kind: Literal["compartment", "species", "parameter"],
        value: Formula | None,
    ) -> None:
        sid = element.getId()
        self.quantities[self.name_of(sid)] = Quantity(
            kind=kind,
            label=_label(element),
            start=self.starts.get(sid, value),
            rule=self.rules.get(sid),
            rate=self.rates.get(sid),
        )

    def species(self, species: libsbml.Species) -> Species:
        compartment = self.model.getCompartment(species.getCompartment())
        if compartment is None:
            raise InputError(f"species {species.getId()} is in no compartment of the model.")
        size = self.scope[compartment.getId()]
        has_size = compartment.getSpatialDimensionsAsDouble() != 0
        wants_concentration = not species.getHasOnlySubstanceUnits()
        if not has_size and (wants_concentration or species.isSetInitialConcentration()):
            self.require_no_size(size.name)

        is_concentration = has_size and wants_concentration
        value = None
        if species.isSetInitialAmount():
            value = divide(number(species.getInitialAmount()), size if is_concentration else ONE)
        elif species.isSetInitialConcentration():
            is_scaled = has_size and not is_concentration
            value = times(number(species.getInitialConcentration()), size if is_scaled else ONE)
        self.add(species, "species", value)

        factor = species.getConversionFactor() or self.model.getConversionFactor()
        return Species(
            compartment=size.name if has_size else None,
            is_concentration=is_concentration,
            is_boundary=species.getBoundaryCondition(),
            is_constant=species.getConstant(),
            conversion_factor=symbol(self.name_of(factor)) if factor else ONE,
        )

    def require_no_size(self, name: str) -> None:
        """Simulators disagree on whether such a size divides its species."""
        compartment = self.quantities[name]
        if compartment.start not in (None, ONE) or compartment.rule or compartment.rate:
            raise Unsupported(
                "concentration in a compartment with a size but no dimensions",
                f"Give {name} dimensions, or give its species only substance units.",
            )

    def reaction(self, reaction: libsbml.Reaction) -> Reaction:
        sid = reaction.getId()
        with blaming(f"reaction {sid}"):
            if reaction.isSetFast() and reaction.getFast():
                raise Unsupported("fast reaction", "Give it a large rate constant in place of `fast`.")
            law = reaction.getKineticLaw()
            rate = self.maths.read(law, ChainMap(self.local_parameters(sid, law), self.scope))
            participants = [
                *(self.participant(one, is_consumed=True) for one in reaction.getListOfReactants()),
                *(self.participant(one, is_consumed=False) for one in reaction.getListOfProducts()),
            ]
            if rate is None and participants:
                raise Unsupported("reaction without a kinetic law", "Give it one, or remove it.")
        return Reaction(label=_label(reaction), rate=rate or ZERO, participants=tuple(participants))

    def local_parameters(self, reaction: str, law: libsbml.KineticLaw | None) -> dict[str, Formula]:
        scope = {}
        for parameter in map(law.getParameter, range(law.getNumParameters())) if law is not None else ():
            sid = parameter.getId()
            if sid in scope or not _ID.fullmatch(sid):
                raise InputError(f"the local parameter {sid!r:.60} needs a valid id of its own.")
            name = self.names.fresh(f"{reaction}_{sid}")
            self.quantities[name] = Quantity(
                kind="parameter", label=_label(parameter), start=_value(parameter)
            )
            scope[sid] = symbol(name)
        return scope

    def participant(self, reference: libsbml.SpeciesReference, is_consumed: bool) -> Participant:
        if self.model.getSpecies(reference.getSpecies()) is None:
            raise InputError(f"{reference.getSpecies()!r:.60} is not a species.")
        count = self.stoichiometry(reference)
        return Participant(self.name_of(reference.getSpecies()), negative(count) if is_consumed else count)

    def stoichiometry(self, reference: libsbml.SpeciesReference) -> Formula:
        sid = reference.getId()
        if self.model.getLevel() < 3:
            ratio = number(reference.getStoichiometry() / reference.getDenominator())
            value = self.maths.read(reference.getStoichiometryMath(), self.scope) or ratio
            if sid:
                self.quantities[self.name_of(sid)] = Quantity(kind="parameter", rule=value)
            return value
        value = number(reference.getStoichiometry())
        if not reference.isSetStoichiometry() and sid not in self.starts and sid not in self.rules:
            warn(f"The SBML gives no stoichiometry for {reference.getSpecies()}, so it is taken as 1.")
            value = ONE
        if not sid:
            return value
        self.add(reference, "parameter", value)
        return self.scope[sid]

    def event(self, event: libsbml.Event, place: int) -> Event | None:
        """None if it can change nothing."""
        name = event.getId() if _ID.fullmatch(event.getId()) else f"event{place}"
        with blaming(f"event {name}"):
            trigger = event.getTrigger()
            condition = self.maths.read(trigger, self.scope)
            assignments = self.assignments(event)
            if condition is None or not assignments:
                return None
            if self.maths.read(event.getDelay(), self.scope) is not None:
                raise Unsupported("event with a delay", "Let the trigger say when it acts.")
            is_level_3 = self.model.getLevel() >= 3
            return Event(
                name=name,
                trigger=condition,
                assignments=assignments,
                priority=self.maths.read(event.getPriority(), self.scope),
                may_fire_at_start=is_level_3 and not trigger.getInitialValue(),
                is_persistent=not is_level_3 or trigger.getPersistent(),
                uses_trigger_values=event.getUseValuesFromTriggerTime(),
            )

    def assignments(self, event: libsbml.Event) -> dict[str, Formula]:
        assignments = {}
        for assignment in event.getListOfEventAssignments():
            if (value := self.maths.read(assignment, self.scope)) is not None:
                name = self.target(assignment.getVariable())
                if name in assignments or self.quantities[name].rule is not None:
                    raise InputError(
                        f"{name} is set by another assignment or by a rule too. Keep one of them."
                    )
                assignments[name] = value
        return assignments


def _checked_ids(model: libsbml.Model) -> list[str]:
    """The ids that a formula may use."""
    ids = [element.getId() for element in _named_elements(model)]
    counts = {
        "species": model.getNumSpecies(),
        "reactions": model.getNumReactions(),
        "events": model.getNumEvents(),
        "ids": len(ids),
    }
    for what, count in counts.items():
        if count > LIMITS[what]:
            raise InputError(f"{count:,} {what} is past the limit of {LIMITS[what]:,}.")
    functions = [function.getId() for function in model.getListOfFunctionDefinitions()]
    for sid, count in Counter(ids + functions).items():
        if count > 1 or not _ID.fullmatch(sid):
            raise InputError(f"the id {sid!r:.60} is used twice, or is not valid. Rename it.")
    return ids


def _named_elements(model: libsbml.Model) -> Iterator[libsbml.SBase]:
    yield from model.getListOfCompartments()
    yield from model.getListOfSpecies()
    yield from model.getListOfParameters()
    for reaction in model.getListOfReactions():
        yield reaction
        references = (*reaction.getListOfReactants(), *reaction.getListOfProducts())
        yield from (reference for reference in references if reference.isSetId())


def _value(parameter: libsbml.Parameter) -> Formula | None:
    return number(parameter.getValue()) if parameter.isSetValue() else None


def _label(element: libsbml.SBase) -> str:
    """The element's name, if that says more than its id."""
    return "" if element.getName() == element.getId() else element.getName()
