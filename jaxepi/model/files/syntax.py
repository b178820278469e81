"""The grammar of expressions. Text becomes a tree here, and never reaches Python's own parser."""

import hashlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, final

import numpy as np

from jaxepi.errors import InputError
from jaxepi.model.dimensions import PASTED, canonical_name

MAX_LENGTH = 200_000
# Parsing and evaluating recurse, and must stay within Python's stack.
MAX_NESTING = 64
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

_END = ""
_TOKEN = re.compile(
    # Labels such as 0-4 and 65+ are no arithmetic, so a bracket that touches its operand is one token.
    r"(?P<index>(?<=[\w)\]])\[[^\[\]]*\])"
    r"|\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)"
    r"|(?P<symbol>\*\*|[<>=!]=|[-+*/@^<>()\[\],])"
    r"|(?P<other>\S))"
)
_HINTS = {
    ".": "Attribute access is not allowed: an expression is arithmetic, not Python.",
    "%": "Write mod(a, b).",
    "=": "Write == to compare.",
    "&": "Write a < b and c < d.",
    "|": "Write a < b or c < d.",
}
_LONGEST_TEXT_KEPT = 80


@final
class Data:
    """An array of plain numbers, which is known by its digest so that it can be part of a key."""

    def __init__(self, array: np.ndarray) -> None:
        self.array = np.array(array, float, order="C")
        self.digest = hashlib.sha256(repr(self.array.shape).encode() + self.array.tobytes()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Data) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"Data({self.digest})"


@final
@dataclass(frozen=True)
class Node:
    """`kind` is "number", "name", "list", "call", "index", "sum", "product", "^" or a comparison.

    `value` is the number, the name, the function's name, the labels of an index, or the sign before each
    operand of a chain. Reading a file adds the kinds "data" and "table", and those of `arrays/operations.py`.
    """

    kind: str
    value: float | str = ""
    operands: tuple["Node", ...] = ()
    places: tuple[int | None, ...] = ()
    """The axes, or the places on them, that an operation on arrays concerns."""
    data: Data | None = None
    text: str = field(default="", compare=False, repr=False)
    """How a comparison or a call was written, for messages."""

    def walk(self) -> Iterator["Node"]:
        yield self
        for operand in self.operands:
            yield from operand.walk()

    def names(self) -> set[str]:
        return {str(node.value) for node in self.walk() if node.kind == "name"}


def number(value: float) -> Node:
    return Node("number", float(value))


def numbers(array: np.ndarray) -> Node:
    return Node("data", data=Data(array)) if array.ndim else number(float(array))


def is_call(node: Node, *functions: str) -> bool:
    """Whether this is a call of one of these functions."""
    return node.kind == "call" and node.value in functions


def is_name(text: str) -> bool:
    match = _TOKEN.fullmatch(text.translate(PASTED))
    return match is not None and match["name"] == text


def parse(text: str) -> Node:
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"the expression is longer than the limit of {MAX_LENGTH:,} characters. Split it up."
        )
    parser = _Parser(canonical_name(text).translate(PASTED).strip())
    tree = parser.logic("or", 0)
    parser.expect(_END)
    return tree


@final
class _Token(NamedTuple):
    kind: str
    """The name of a group of `_TOKEN`, or "end"."""
    text: str
    end: int


@final
class _Parser:
    """Recursive descent. From the loosest binding to the tightest: logic, comparison, chain, signed, atom."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [
            _Token(kind=str(match.lastgroup), text=match[0].lstrip(), end=match.end())
            for match in _TOKEN.finditer(text)
        ]
        self.tokens.append(_Token(kind="end", text=_END, end=len(text)))
        self.position = 0

    @property
    def token(self) -> _Token:
        return self.tokens[self.position]

    def take(self, *symbols: str) -> str | None:
        """Pass the next token and return it, if it is one of these."""
        text = self.token.text
        if text not in symbols:
            return None
        self.position += 1
        return text

    def expect(self, symbol: str) -> None:
        if self.take(symbol) is not None:
            return
        if self.token.kind in ("name", "number") or self.token.text == "(":
            raise self.fault("Is a * missing before it?")
        if symbol == _END:
            raise self.fault("Check the brackets and operators.")
        raise self.fault(f"Expected {symbol!r}.")

    def fault(self, hint: str) -> InputError:
        """An error at the next token. A character that the grammar lacks has its own hint."""
        token = self.token
        if token.kind == "other":
            hint = _HINTS.get(token.text, "An expression is arithmetic, not Python.")
        found = "end" if token.kind == "end" else repr(token.text[:40])
        excerpt = self.text[max(0, token.end - 60) : token.end + 20]
        return InputError(f"unexpected {found} at character {token.end} of {excerpt!r}. {hint}")

    def text_since(self, position: int) -> str:
        first = self.tokens[position]
        start = first.end - len(first.text)
        return self.text[start : min(self.tokens[self.position - 1].end, start + _LONGEST_TEXT_KEPT)]

    def logic(self, word: Literal["or", "and"], depth: int) -> Node:
        """These two words are operators only between operands, so they can still be names."""
        operands: list[Node] = []
        while not operands or self.take(word):
            operands.append(self.logic("and", depth) if word == "or" else self.comparison(depth))
        return operands[0] if len(operands) == 1 else Node("call", word, tuple(operands))

    def comparison(self, depth: int) -> Node:
        """`a < b <= c` asks for both, as on paper."""
        start = self.position
        left = self.chain("sum", depth)
        links: list[Node] = []
        while symbol := self.take(*COMPARISONS):
            if len(links) == 2:
                raise self.fault("At most two comparisons can be chained.")
            right = self.chain("sum", depth)
            links.append(Node(symbol, operands=(left, right), text=self.text_since(start)))
            # The middle operand is used twice, so nesting such chains would double the work each time.
            if len(links) == 2 and any(node.kind in COMPARISONS for node in left.walk()):
                raise self.fault("Move the middle of this chained comparison into a definition.")
            left = right
        if len(links) == 2:
            return Node("product", "**", tuple(links))
        return links[0] if links else left

    def chain(self, kind: Literal["sum", "product"], depth: int) -> Node:
        """A flat run of terms or factors, so that a long sum is not a deep tree."""
        symbols = ("+", "-") if kind == "sum" else ("*", "/", "@")
        signs: list[str] = []
        operands: list[Node] = []
        sign = symbols[0]
        while sign is not None:
            signs.append(sign)
            operands.append(self.chain("product", depth) if kind == "sum" else self.signed(depth))
            sign = self.take(*symbols)
        return operands[0] if len(operands) == 1 else Node(kind, "".join(signs), tuple(operands))

    def signed(self, depth: int) -> Node:
        if depth > MAX_NESTING:
            raise InputError(f"the expression is nested past the limit of {MAX_NESTING}. Use definitions.")
        if sign := self.take("+", "-"):
            operand = self.signed(depth + 1)
            if operand.kind == "number" and sign == "-":
                return number(-float(operand.value))
            return operand if sign == "+" else Node("sum", "-", (operand,))
        base = self.indexed(self.atom(depth))
        if self.take("^", "**"):
            return Node("^", operands=(base, self.signed(depth + 1)))
        return base

    def indexed(self, operand: Node) -> Node:
        if self.token.kind != "index":
            return operand
        labels = self.token.text[1:-1]
        self.position += 1
        if self.token.kind == "index":
            raise self.fault("Put all the labels in one bracket, as in M[child, adult].")
        return Node("index", labels, (operand,))

    def atom(self, depth: int) -> Node:
        start = self.position
        token = self.token
        if token.kind == "number" and not math.isfinite(float(token.text)):
            raise self.fault("The number is too large.")
        if token.kind not in ("number", "name") and token.text not in ("(", "["):
            raise self.fault("Expected a number, a name or a bracket.")
        self.position += 1
        if token.kind == "number":
            return number(float(token.text))
        if token.kind == "name":
            if self.take("("):
                return Node("call", token.text, self.items(")", depth), text=self.text_since(start))
            return Node("name", token.text)
        if token.text == "[":
            return Node("list", operands=self.items("]", depth))
        inside = self.logic("or", depth + 1)
        self.expect(")")
        return inside

    def items(self, closing: str, depth: int) -> tuple[Node, ...]:
        items = []
        while self.take(closing) is None:
            items.append(self.logic("or", depth + 1))
            if self.take(",") is None:
                self.expect(closing)
                break
        return tuple(items)
