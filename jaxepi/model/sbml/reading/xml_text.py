"""Recognising an SBML file, decoding it, and screening it before libsbml sees it."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, final
from xml.parsers import expat

from jaxepi.errors import InputError
from jaxepi.model.sbml.refusal import Unsupported
from jaxepi.paths import FilePath, local_path, read_bytes

# Annotations make an SBML file about ten times the size of its model file.
MAX_BYTES = 20_000_000
MOST_ELEMENTS = 300_000
# libsbml recurses in C++, where too deep a tree ends the process. It makes a level of each operand of a
# sum, and may make one of each character of a level 1 formula.
MAX_NESTING = 300
MOST_OPERANDS = 2000
_LONGEST_FORMULA = 5000

SBML_SUFFIXES = (".xml", ".sbml")
# Enough to pass any blank lines at the top.
_BYTES_TO_RECOGNISE = 1024
# UTF-32 goes first, since its little-endian forms begin with those of UTF-16.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*\?>")
_DECLARED_ENCODING = re.compile(rb"\s*<\?xml\s[^>]*encoding\s*=\s*[\"']([\w.-]+)")
_OWN_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'

_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|nan)", re.IGNORECASE | re.ASCII)
_WHOLE_NUMBER_TYPE = re.compile(r"""(<(?:\w+:)?cn\s[^<>]*?\btype\s*=\s*["'])integer""")


@final
class Xml(NamedTuple):
    text: str
    """Well-formed, with no document type, and declared as UTF-8."""
    packages: dict[str, bool]
    """Each level 3 package that it declares, and whether that is said to be required."""


def is_sbml(path: FilePath) -> bool:
    """Whether a file is meant as XML. No TOML begins with `<`."""
    if Path(path).suffix.lower() in SBML_SUFFIXES:
        return True
    try:
        with local_path(path).open("rb") as file:
            start = file.read(_BYTES_TO_RECOGNISE)
    except OSError:
        return False
    return start.decode(_wide_encoding(start) or "utf-8", "replace").lstrip("\ufeff \t\r\n").startswith("<")


def read_xml(path: FilePath) -> Xml:
    raw = read_bytes(path, "SBML file", MAX_BYTES)
    text = _with_own_declaration(_decoded(raw).lstrip("\ufeff").rstrip("\x1a"))
    # libsbml refuses a whole number past 32 bits, such as the world's population.
    text = _WHOLE_NUMBER_TYPE.sub(r"\1real", text)
    return Xml(text=text, packages=_Screen().packages_of(text))


def _wide_encoding(raw: bytes) -> str | None:
    for encoding in _WIDE_ENCODINGS:
        if raw.startswith(tuple(char.encode(encoding) for char in "\ufeff< \t\r\n")):
            return encoding
    return None


def _decoded(raw: bytes) -> str:
    if wide := _wide_encoding(raw):
        encodings = [wide]
    else:
        declared = _DECLARED_ENCODING.match(raw.removeprefix(codecs.BOM_UTF8))
        # Editors save in another encoding and leave the declaration. Ids and numbers are ASCII in each.
        encodings = ["utf-8", *([declared[1].decode()] if declared else []), "cp1252"]
    for encoding in encodings:
        try:
            return raw.decode(encoding)
        except (UnicodeError, LookupError):
            continue
    raise InputError("the file is not text in a known encoding. Unpack it, or save it as UTF-8.")


def _with_own_declaration(text: str) -> str:
    """So that the screen and libsbml read the same characters. The lines keep their numbers."""
    declaration = _DECLARATION.match(text)
    old = declaration[0] if declaration else ""
    return _OWN_DECLARATION + "\n" * old.count("\n") + text[len(old) :]


@final
@dataclass
class _OpenElement:
    children: int = 0
    height_below: int = 0
    """The most levels that libsbml may make of any one child."""


@final
class _Screen:
    """One pass that refuses what would make libsbml fetch, expand, crash or misread."""

    def __init__(self) -> None:
        self.parser = expat.ParserCreate(namespace_separator=" ")
        # Entities can be declared only within a document type, and this is called before any is read.
        self.parser.StartDoctypeDeclHandler = self.refuse_document_type
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.CharacterDataHandler = self.characters
        self.packages: dict[str, bool] = {}
        self.elements = 0
        self.open: list[_OpenElement] = []
        self.digits: list[str] | None = None
        """The text of the open `cn`."""

    def packages_of(self, text: str) -> dict[str, bool]:
        try:
            self.parser.Parse(text.encode(errors="replace"), True)
        except expat.ExpatError as error:
            problem = expat.ErrorString(error.code)
            raise InputError(
                f"line {error.lineno}: not valid XML: {problem}. Export the model again."
            ) from None
        return self.packages

    def fault(self, message: str) -> InputError:
        return InputError(f"line {self.parser.CurrentLineNumber}: {message}")

    def refuse_document_type(self, *_: object) -> None:
        raise self.fault("a DOCTYPE can declare entities, and SBML needs neither. Remove it.")

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(" ")[2]
        if not self.open:
            self.read_root(name, attributes)
        self.count()
        if name == "externalModelDefinition":
            raise Unsupported("external model definition (comp package)", "Flatten the model into one file.")
        if len(attributes.get("formula", "")) > _LONGEST_FORMULA:
            raise self.fault(f"the formula is longer than the limit of {_LONGEST_FORMULA:,} characters.")
        if name == "cn":
            if attributes.get("base", "10") != "10":
                raise Unsupported("number in a base other than 10", "Write it in decimals.")
            self.digits = []
        elif name == "sep":
            self.characters("\0")

    def read_root(self, name: str, attributes: dict[str, str]) -> None:
        if name != "sbml":
            raise InputError(f"this XML is not SBML: it begins with {name!r:.60}, and not 'sbml'.")
        for key, value in attributes.items():
            namespace, _, attribute = key.rpartition(" ")
            if attribute == "required":
                package = _PACKAGE.fullmatch(namespace)
                self.packages[package[1] if package else namespace] = value.strip() in ("true", "1")

    def count(self) -> None:
        self.elements += 1
        if self.elements > MOST_ELEMENTS:
            raise self.fault(f"the file is past the limit of {MOST_ELEMENTS:,} XML elements.")
        if len(self.open) >= MAX_NESTING:
            raise self.fault(f"elements are nested past the limit of {MAX_NESTING}.")
        self.open.append(_OpenElement())

    def characters(self, text: str) -> None:
        if self.digits is not None:
            self.digits.append(text)

    def end(self, tag: str) -> None:
        closed = self.open.pop()
        name = tag.rpartition(" ")[2]
        height = closed.height_below + (closed.children if name == "apply" else 0)
        if height > MOST_OPERANDS:
            raise self.fault(f"an operation is past the limit of {MOST_OPERANDS:,} operands. Split it up.")
        if self.open:
            parent = self.open[-1]
            parent.children += 1
            parent.height_below = max(parent.height_below, height)
        if name == "cn" and self.digits is not None:
            # libsbml would read 1,5 as 1.
            for part in "".join(self.digits).split("\0"):
                if not _NUMBER.fullmatch(part.strip()):
                    raise self.fault(f"{part.strip()!r:.60} is not a number. Write it as 1500.25 or 1.5e3.")
            self.digits = None
