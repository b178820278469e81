"""A model file's equations in LaTeX, as they were written."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from jaxepi.model.dimensions import canonical_name, split_name
from jaxepi.model.files import syntax
from jaxepi.model.files.document import Toml
from jaxepi.model.files.specification import Specification, with_canonical_names
from jaxepi.model.files.syntax import COMPARISONS, Node, is_call

_WITH_CAPITALS = "gamma delta theta lambda xi pi sigma phi psi omega"
_WITHOUT = "alpha beta epsilon zeta eta iota kappa mu nu rho tau chi"
_GREEK = {*_WITH_CAPITALS.split(), *_WITH_CAPITALS.title().split(), *_WITHOUT.split()}
_RELATIONS = {"<": r"\lt", ">": r"\gt", "<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne"}
_BRACKETS = {"abs": ("|", "|"), "floor": (r"\lfloor", r"\rfloor"), "ceil": (r"\lceil", r"\rceil")}
# How tightly each kind binds. An operand that binds less tightly than its place asks is put in brackets.
_LOGIC, _COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(6)
# A browser takes seconds to typeset more, and nobody reads it.
_MOST_LINES, _LONGEST_LINE = 60, 2000


def equations_in_latex(spec: Specification) -> str:
    """An `aligned` environment with the equations, the flows and definitions, and the pulses."""
    document = spec.document
    equations, flows, definitions = (
        with_canonical_names(document.get(key, {})) for key in ("equations", "flows", "definitions")
    )
    lines = [
        rf"\frac{{d {_name(state)}}}{{dt}} &= {_rate(state, flows, equations.get(state))}"
        for state in spec.equations
    ]
    lines += [f"{_name(name)} &= {_written(flow['rate'])}" for name, flow in flows.items()]
    lines += [f"{_name(name)} &= {_written(value)}" for name, value in definitions.items()]
    lines += map(_pulse, document.get("pulses", []))
    shown = [line if len(line) <= _LONGEST_LINE else line.partition("&")[0] + r"& \;\cdots" for line in lines]
    if len(shown) > _MOST_LINES:
        shown = [*shown[:_MOST_LINES], rf"& \text{{and {len(shown) - _MOST_LINES} more}}"]
    return "\\begin{aligned}\n" + " \\\\\n".join(shown) + "\n\\end{aligned}"


def _rate(state: str, flows: Mapping[str, Toml], equation: Toml) -> str:
    terms = [
        f"{sign} {_name(name)}"
        for name, flow in flows.items()
        for end, sign in (("to", "+"), ("from", "-"))
        if split_name(canonical_name(flow.get(end, "").strip()))[0] == state
    ]
    if equation is not None:
        written = _latex(_tree(equation), _SUM)
        terms.append(written if written.startswith("-") else f"+ {written}")
    return " ".join(terms).removeprefix("+ ") or "0"


def _pulse(pulse: Mapping[str, Toml]) -> str:
    if "when" in pulse:
        moment = rf"\text{{when }} {_written(pulse['when'])}"
    else:
        times = pulse["at"] if isinstance(pulse["at"], list) else [pulse["at"]]
        moment = r"\text{at } t = " + ", ".join(map(_written, times))
        if "every" in pulse:
            moment += rf" \text{{ and every }} {_written(pulse['every'])}"
    changes = r",\quad ".join(
        rf"{_name(state)} \leftarrow {_written(x)}" for state, x in pulse["set"].items()
    )
    return rf"{moment} &:\quad {changes}"


def _tree(value: Toml) -> Node:
    return syntax.parse(value) if isinstance(value, str) else syntax.number(value)


def _written(value: Toml) -> str:
    return _latex(_tree(value), _LOGIC)


def _latex(node: Node, least: int) -> str:
    text, binding = _with_binding(node)
    return text if binding >= least else rf"\left({text}\right)"


def _with_binding(node: Node) -> tuple[str, int]:
    if node.kind == "number":
        return _number(float(node.value))
    if node.kind == "name":
        return _name(str(node.value)), _ATOM
    if node.kind == "index":
        return rf"{{{_latex(node.operands[0], _ATOM)}}}_{{{_text(str(node.value))}}}", _ATOM
    if node.kind == "sum":
        signed = zip(str(node.value), node.operands, strict=True)
        return " ".join(_term(sign, term) for sign, term in signed).removeprefix("+ "), _SUM
    if node.kind == "product":
        return _product(str(node.value), node.operands)
    if node.kind == "^":
        base, exponent = node.operands
        return f"{{{_latex(base, _ATOM)}}}^{{{_latex(exponent, _LOGIC)}}}", _POWER
    if node.kind in COMPARISONS:
        return f" {_RELATIONS[node.kind]} ".join(_latex(x, _SUM) for x in node.operands), _COMPARISON
    if is_call(node, "and", "or"):
        return rf" \text{{ {node.value} }} ".join(_latex(x, _COMPARISON) for x in node.operands), _LOGIC
    if node.kind == "list":
        return rf"\left[{_listed(node.operands)}\right]", _ATOM
    return _call(str(node.value), node.operands)


def _term(sign: str, term: Node) -> str:
    text = _latex(term, _SUM if sign == "+" else _PRODUCT)
    return text if sign == "+" and text.startswith("-") else f"{sign} {text}"


def _product(signs: str, factors: Sequence[Node]) -> tuple[str, int]:
    first, *rest = factors
    if first.kind == "sum" and first.value == "-":
        return f"- {_product(signs, (*first.operands, *rest))[0]}", _SUM
    if "@" in signs:
        # The order of a matrix product matters, so no factor is moved under a bar.
        marks = ["", *(" / " if sign == "/" else r"\," for sign in signs[1:])]
        return "".join(mark + _latex(x, _POWER) for mark, x in zip(marks, factors, strict=True)), _PRODUCT
    above, below = ([x for sign, x in zip(signs, factors, strict=True) if sign == own] for own in "*/")
    if not below:
        return _side_by_side(above), _PRODUCT
    top, bottom = (
        _latex(side[0], _LOGIC) if len(side) == 1 else _side_by_side(side) for side in (above, below)
    )
    return rf"\frac{{{top}}}{{{bottom}}}", _PRODUCT


def _side_by_side(factors: Sequence[Node]) -> str:
    first, *rest = (_latex(factor, _PRODUCT) for factor in factors)
    # Digits, and names of several letters, would run into what stands before them.
    return first + "".join((r" \cdot " if re.match(r"\{?\d|\\math", x) else r"\, ") + x for x in rest)


def _call(name: str, operands: Sequence[Node]) -> tuple[str, int]:
    first, *rest = operands
    if name == "sqrt":
        return rf"\sqrt{{{_latex(first, _LOGIC)}}}", _ATOM
    if name in _BRACKETS:
        opening, closing = _BRACKETS[name]
        return rf"\left{opening} {_latex(first, _LOGIC)} \right{closing}", _ATOM
    if name == "transpose":
        return rf"{{{_latex(first, _ATOM)}}}^{{\top}}", _POWER
    if name == "sum":
        return rf"\sum_{{{_listed(rest)}}} {_latex(first, _PRODUCT)}", _SUM
    if name == "where":
        if_true, if_false = (_latex(x, _LOGIC) for x in rest)
        cases = rf"{if_true} & \text{{if }} {_latex(first, _LOGIC)} \\ {if_false} & \text{{otherwise}}"
        return rf"\left.\begin{{cases}} {cases} \end{{cases}}\right\}}", _ATOM
    return rf"\operatorname{{{name}}}\left({_listed(operands)}\right)", _ATOM


def _listed(nodes: Sequence[Node]) -> str:
    return ", ".join(_latex(node, _LOGIC) for node in nodes)


def _number(value: float) -> tuple[str, int]:
    digits, _, exponent = f"{value:.10g}".partition("e")
    text = rf"{digits} \times 10^{{{int(exponent)}}}" if exponent else digits
    return text, _SUM if value < 0 else _PRODUCT if exponent else _ATOM


def _name(name: str) -> str:
    """`beta_h` and `beta0` get a subscript. A longer word is set upright, and whole."""
    match = re.fullmatch(r"(?P<head>[^\W\d_]+)(?:_?(?P<tail>\w+))?", canonical_name(name))
    if match is None or not (len(match["head"]) == 1 or match["head"] in _GREEK):
        return rf"\mathrm{{{_escaped(name)}}}"
    head = f"\\{match['head']}" if match["head"] in _GREEK else match["head"]
    return rf"{head}_{{\mathrm{{{_escaped(match['tail'])}}}}}" if match["tail"] else head


def _escaped(name: str) -> str:
    return name.replace("_", r"\_")


def _text(label: str) -> str:
    """Without the characters that LaTeX or HTML would act on."""
    kept = (x for x in label if unicodedata.category(x)[0] in "LN" or x in " +-.,:/()")
    return rf"\text{{{''.join(kept)}}}"
