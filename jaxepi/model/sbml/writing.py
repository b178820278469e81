"""The text of a model file, laid out for a reader."""

import json
import math
import textwrap
from collections.abc import Iterator, Mapping
from enum import IntEnum

from jaxepi.model.sbml.formulas import COMPARISONS, Formula
from jaxepi.model.sbml.model_file import Flow, ModelFile, Pulse

_COMMENT_WIDTH = 110
# Above this a float may not be whole numbers' exact image, and reads better with an exponent.
_LARGEST_WHOLE_NUMBER = 1e15

_INFECTED_HINT = """\
# For a threshold, list the infected states here:
# infected = ["I"]
# Then add `new = true` to each flow that infects, or give a [new_infections] table."""


class _Binding(IntEnum):
    """How tightly an operation holds its operands."""

    COMPARISON = 0
    SUM = 1
    PRODUCT = 2
    POWER = 3
    ATOM = 4


def file_text(file: ModelFile) -> str:
    def table(key: str, entries: Mapping[str, str], remarks: Mapping[str, str]) -> list[str]:
        lines = [_remarked(f"{name} = {text}", remarks.get(name, "")) for name, text in entries.items()]
        return ["\n".join([f"[{key}]", *lines])] if lines else []

    # A state that only flows change needs no equation.
    ends = {end for flow in file.flows.values() for end in (flow.source, flow.target)}
    equations = {
        state: _value(file.equations[state]) if state in file.equations else "0"
        for state in file.initial
        if state in file.equations or state not in ends
    }
    paragraphs = [
        "\n".join(line for note in file.notes for line in _comment_lines(note)),
        f"format = 2\nname = {json.dumps(_one_line(file.title), ensure_ascii=False)}",
        _INFECTED_HINT,
        *table("parameters", _values(file.parameters), file.remarks),
        *table("initial", _values(file.initial), file.remarks),
        *table("definitions", _values(file.definitions), file.remarks),
        *table("flows", {name: _flow(flow) for name, flow in file.flows.items()}, file.remarks),
        *table("equations", equations, {}),
        *map(_pulse, file.pulses),
    ]
    return "\n\n".join(paragraphs) + "\n"


def expression_text(formula: Formula, least: _Binding = _Binding.COMPARISON) -> str:
    """The formula, in brackets if it binds less tightly than `least`."""
    text, binding = _bare(formula)
    return text if binding >= least else f"({text})"


def _bare(formula: Formula) -> tuple[str, _Binding]:
    kind, operands = formula.kind, formula.operands
    if kind == "name":
        return formula.name, _Binding.ATOM
    if kind == "number":
        is_plain = 0 <= formula.value < math.inf
        return _number(formula.value), _Binding.ATOM if is_plain else _Binding.SUM
    if kind == "negative":
        return "-" + expression_text(operands[0], _Binding.PRODUCT), _Binding.SUM
    if kind == "+":
        return " ".join([expression_text(operands[0], _Binding.SUM), *map(_term, operands[1:])]), _Binding.SUM
    if kind in ("*", "/"):
        later = (expression_text(operand, _Binding.POWER) for operand in operands[1:])
        return kind.join([expression_text(operands[0], _Binding.PRODUCT), *later]), _Binding.PRODUCT
    if kind == "^":
        return "^".join(expression_text(operand, _Binding.ATOM) for operand in operands), _Binding.POWER
    if kind in COMPARISONS:
        sides = (expression_text(operand, _Binding.SUM) for operand in operands)
        return f" {kind} ".join(sides), _Binding.COMPARISON
    return f"{kind}({', '.join(map(expression_text, operands))})", _Binding.ATOM


def _term(term: Formula) -> str:
    if term.kind == "negative":
        return "- " + expression_text(term.operands[0], _Binding.PRODUCT)
    if term.is_number and term.value < 0:
        return "- " + _number(-term.value)
    return "+ " + expression_text(term, _Binding.PRODUCT)


def _number(value: float) -> str:
    if math.isnan(value):
        return "0/0"
    if math.isinf(value):
        return "1/0" if value > 0 else "-1/0"
    return str(int(value)) if value.is_integer() and abs(value) < _LARGEST_WHOLE_NUMBER else repr(value)


def _value(formula: Formula) -> str:
    text = expression_text(formula)
    return text if formula.is_number and math.isfinite(formula.value) else f'"{text}"'


def _values(table: Mapping[str, Formula]) -> dict[str, str]:
    return {name: _value(formula) for name, formula in table.items()}


def _inline_table(entries: Mapping[str, str]) -> str:
    return "{ " + ", ".join(f"{key} = {text}" for key, text in entries.items()) + " }"


def _flow(flow: Flow) -> str:
    ends = {key: f'"{state}"' for key, state in (("from", flow.source), ("to", flow.target)) if state}
    return _inline_table(ends | {"rate": _value(flow.rate)})


def _pulse(pulse: Pulse) -> str:
    lines = [
        _remarked("[[pulses]]", pulse.remark),
        f"{pulse.key} = {_value(pulse.moment)}",
        f"set = {_inline_table(_values(pulse.assignments))}",
    ]
    return "\n".join(lines)


def _remarked(line: str, remark: str) -> str:
    return f"{line}  # {_one_line(remark)}" if remark else line


def _comment_lines(note: str) -> Iterator[str]:
    return (f"# {line}" for line in textwrap.wrap(_one_line(note), _COMMENT_WIDTH))


def _one_line(text: str) -> str:
    """Text from the SBML file, unable to end its comment or to steer a terminal."""
    return " ".join("".join(char if char.isprintable() else " " for char in text).split())
