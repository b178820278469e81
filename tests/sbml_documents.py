"""Small SBML documents for tests, written as text, with formulas in libsbml's infix syntax."""

import libsbml

_NAMESPACES = {
    2: "http://www.sbml.org/sbml/level2/version4",
    3: "http://www.sbml.org/sbml/level3/version2/core",
}
# In the order that level 2 asks for.
_LISTS = {
    "FunctionDefinitions": ("functionDefinition",),
    "Compartments": ("compartment",),
    "Species": ("species",),
    "Parameters": ("parameter",),
    "InitialAssignments": ("initialAssignment",),
    "Rules": ("assignmentRule", "rateRule", "algebraicRule"),
    "Reactions": ("reaction",),
    "Events": ("event",),
}


def element(tag, *children, **attributes):
    texts = {
        key: str(value).lower() if isinstance(value, bool) else value for key, value in attributes.items()
    }
    written = "".join(f' {key}="{text}"' for key, text in texts.items() if text is not None)
    return f"<{tag}{written}>{''.join(children)}</{tag}>"


def listed(name, children):
    return element(f"listOf{name}", *children) if children else ""


def maths(formula):
    if formula.startswith("<"):
        return element("math", formula, xmlns="http://www.w3.org/1998/Math/MathML")
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def document(*parts, level=3, **attributes):
    def of_kind(tags):
        return [part for part in parts if part[1:].partition(">")[0].split()[0] in tags]

    model = element("model", *(listed(name, of_kind(tags)) for name, tags in _LISTS.items()), **attributes)
    root = element("sbml", model, xmlns=_NAMESPACES[level], level=level, version=2 if level == 3 else 4)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{root}\n'


def compartment(sid, size=1, **attributes):
    return element("compartment", id=sid, size=size, constant=False, **attributes)


def species(sid, inside, **attributes):
    defaults = dict(hasOnlySubstanceUnits=False, boundaryCondition=False, constant=False)
    return element("species", id=sid, compartment=inside, **defaults | attributes)


def parameter(sid, value=None):
    return element("parameter", id=sid, value=value, constant=False)


def function(sid, formula):
    return element("functionDefinition", maths(formula), id=sid)


def starts(sid, formula):
    return element("initialAssignment", maths(formula), symbol=sid)


def rule(sid, formula):
    return element("assignmentRule", maths(formula), variable=sid)


def rate(sid, formula):
    return element("rateRule", maths(formula), variable=sid)


def reaction(sid, reactants, products, law, **local):
    """A participant is a species, or the attributes of its reference."""

    def references(side):
        given = [dict(species=one) if isinstance(one, str) else one for one in side]
        return [element("speciesReference", **dict(stoichiometry=1, constant=False) | one) for one in given]

    parameters = [element("localParameter", id=name, value=value) for name, value in local.items()]
    return element(
        "reaction",
        listed("Reactants", references(reactants)),
        listed("Products", references(products)),
        element("kineticLaw", maths(law), listed("LocalParameters", parameters)) if law else "",
        id=sid,
        reversible=False,
    )


def event(trigger, *, at_start=False, persistent=True, early_values=True, priority=None, delay=None, **sets):
    assignments = [element("eventAssignment", maths(value), variable=sid) for sid, value in sets.items()]
    return element(
        "event",
        element("trigger", maths(trigger), initialValue=not at_start, persistent=persistent),
        element("priority", maths(priority)) if priority else "",
        element("delay", maths(delay)) if delay else "",
        listed("EventAssignments", assignments),
        useValuesFromTriggerTime=early_values,
    )


SIR = document(
    compartment("town"),
    species("S", "town", initialConcentration=0.99),
    species("I", "town", initialConcentration=0.01),
    species("R", "town", initialConcentration=0),
    parameter("beta", 0.5),
    parameter("gamma", 0.25),
    reaction("infection", ["S", "I"], ["I", "I"], "town*beta*S*I"),
    reaction("recovery", ["I"], ["R"], "town*gamma*I"),
    name="Épidémie",
)
