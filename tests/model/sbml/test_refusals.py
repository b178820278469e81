"""What is refused, and how files may be saved."""

import sys

import pytest
from sbml_documents import (
    SIR,
    compartment,
    document,
    element,
    event,
    function,
    maths,
    parameter,
    rate,
    reaction,
    rule,
    species,
    starts,
)

import jaxepi as je
from jaxepi.cli.main import run
from jaxepi.model.sbml import formulas
from jaxepi.model.sbml.conversion import sbml_as_text
from jaxepi.model.sbml.reading import xml_text

BASE = [compartment("c"), species("A", "c", initialAmount=1), parameter("x", 1), parameter("y", 1)]
FAST = element("reaction", element("kineticLaw", maths("1")), id="r", fast=True)
DOUBLING = [function(f"f{k + 1}", f"lambda(x, f{k}(x)/f{k}(x))") for k in range(40)]

FEATURES = {
    "delay": [rate("x", "delay(x, 1)")],
    "event with a delay": [event("time > 1", x="2", delay="1")],
    "algebraic rule": [element("algebraicRule", maths("x - 1"))],
    "algebraic loop": [rule("x", "y"), rule("y", "x")],
    "event priority": [event("time > 1", x="2", priority="1"), event("time > 1", x="3", priority="1")],
    "event that is not persistent": [event("x > 2", y="0"), event("y > 2", x="0", persistent=False)],
    "event triggered by the equality": [rate("x", "1"), event("x == 2", y="0")],
    "event at the start that may trigger": [event("x > 0", y="3", at_start=True), event("y > 2", A="0")],
    "event that resizes a compartment": [event("time > 1", c="2", A="3")],
    "rateOf, or a compartment's size": [rule("c", "1 + floor(time)")],
    "reaction without a kinetic law": [reaction("r", ["A"], [], None)],
    "infinite or undefined initial value": [starts("A", "x/0")],
}
FAULTS = {
    "unknown id 'xx'. Did you mean 'x'": [rate("x", "xx")],
    "used twice": [parameter("A", 1)],
    "z has no initial value": [parameter("z"), rate("x", "z")],
    "sets it too": [rate("x", "1"), rule("x", "1")],
    "changed by a reaction, yet": [rate("A", "1"), reaction("r", ["A"], [], "1")],
    "calls itself": [function("f", "lambda(x, f(x))"), rate("x", "f(1)")],
    "cannot take 3 operand": [rate("x", f"<apply><divide/>{'<cn>1</cn>' * 3}</apply>")],
    "'1,5' is not a number": [rate("x", "<cn>1,5</cn>")],
    "not valid SBML: line 2": [parameter("z", "1,5")],
    "limit of 2,000 terms": [function("f0", "lambda(x, x)"), *DOUBLING, rate("x", "f40(x)")],
    "limit of 300": [rate("x", "<apply><minus/>" * 400 + "<cn>1</cn>" + "</apply>" * 400)],
    "limit of 2,000 operands": [rate("x", f"<apply><plus/>{'<ci>x</ci>' * 3000}</apply>")],
}


@pytest.mark.parametrize("feature", FEATURES)
def test_a_feature_is_refused_by_name(load, feature):
    with pytest.raises(je.InputError, match=f"model.xml: .*unsupported SBML feature: {feature}"):
        load(*BASE, *FEATURES[feature])


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named(load, message, monkeypatch):
    monkeypatch.setattr(formulas, "MOST_NODES", 2000)  # The true limit takes seconds to reach.
    with pytest.raises(je.InputError, match=f"model.xml: .*{message}"):
        load(*BASE, *FAULTS[message])


def test_a_fast_reaction_is_refused(load):
    with pytest.raises(je.InputError, match="fast reaction"):
        load(FAST, level=2)


def with_package(text, package, required=True):
    namespace = f"http://www.sbml.org/sbml/level3/version1/{package}/version1"
    return text.replace(
        "<sbml ", f'<sbml xmlns:{package}="{namespace}" {package}:required="{required}" '.lower()
    )


def with_submodels(definitions, used):
    """A model with one submodel. Each definition has a parameter, and the submodels that are listed."""

    def submodels(names):
        parts = [f'<comp:submodel comp:id="s{k}" comp:modelRef="{name}"/>' for k, name in enumerate(names)]
        return element("comp:listOfSubmodels", *parts) if parts else ""

    own = element("listOfParameters", parameter("p", 4))
    library = [
        element("comp:modelDefinition", own, submodels(inner), id=sid) for sid, inner in definitions.items()
    ]
    ending = f"{submodels([used])}</model>{element('comp:listOfModelDefinitions', *library)}"
    return with_package(document(id="top"), "comp").replace("</model>", ending)


def test_packages(saved):
    assert je.load(saved(with_package(SIR, "layout", required=False))).states == ("S", "I", "R")
    for package, required in (("qual", True), ("fbc", False), ("unheard", True)):
        with pytest.raises(je.InputError, match=f"the {package} package"):
            je.load(saved(with_package(SIR, package, required)))


def test_submodels_are_flattened_within_a_limit(saved):
    assert set(je.load(saved(with_submodels({"a": ["b"], "b": []}, "a"))).states) == {"s0__p", "s0__s0__p"}
    with pytest.raises(je.InputError, match="submodels are past the limit"):
        je.load(saved(with_submodels({"a": ["a", "a"]}, "a")))


def test_no_other_file_is_read(saved):
    other = saved(SIR, "other.xml")
    external = f'<comp:externalModelDefinition comp:id="a" comp:source="{other}"/>'
    ending = f"</model>{element('comp:listOfExternalModelDefinitions', external)}"
    with pytest.raises(je.InputError, match="external model definition"):
        je.load(saved(with_package(SIR, "comp").replace("</model>", ending)))


ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_any_encoding_is_read_and_its_entities_refused(saved, encoding):
    assert je.load(saved(SIR.encode(encoding), "model.txt")).spec.text == sbml_as_text(saved(SIR))
    with_entity = SIR.replace("<sbml ", '<!DOCTYPE sbml [<!ENTITY b "0.5">]><sbml ').replace(
        '"0.5" ', '"&b;" '
    )
    with pytest.raises(je.InputError, match="line 2: a DOCTYPE"):
        je.load(saved(with_entity.encode(encoding)))


def test_a_name_stays_a_name(saved):
    name = "a&quot;&#10;period = 1&#10;\\ &#155; 😀"
    model = je.load(
        saved(document(element("parameter", id="x", name=name, value=1, constant=True), name=name))
    )
    assert model.period is None
    assert model.spec.document["name"] == 'a" period = 1 \\ 😀'


def test_the_command_exits_2(saved, capsys, monkeypatch):
    def message(path):
        assert run(["convert", str(path)]) == 2
        out, err = capsys.readouterr()
        assert out == ""
        return err

    assert "cannot read the SBML file" in message("absent.xml")
    assert "not SBML" in message(saved("<html/>"))
    assert "not valid XML" in message(saved(SIR[:-20]))
    monkeypatch.setitem(sys.modules, "libsbml", None)
    assert "jaxepi[sbml]" in message(saved(SIR))
    monkeypatch.setattr(xml_text, "MAX_BYTES", 100)
    assert "limit of 100 bytes" in message(saved(SIR))
