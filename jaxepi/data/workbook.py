"""Reading a sheet of an xlsx workbook, after checking that it will fit in memory."""

import io
import re
import zipfile
import zlib
from collections.abc import Sequence
from typing import final
from xml.parsers import expat

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from jaxepi.data.cells import Grid, Row, find_name, offer, shown, to_cell
from jaxepi.data.header import rate_header
from jaxepi.data.limits import HEADER_ROWS, check_shape, check_size
from jaxepi.errors import InputError

_UNCOMPUTED = re.compile(rb'<c (r="\w+")(?: s="\d+")?(?: t="n")?><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, expat.ExpatError, CalamineError),
    *(EOFError, OSError, RuntimeError, ValueError, LookupError, OverflowError),
)


def read_workbook(source: str, data: bytes, sheet: str | None, wanted: Sequence[str]) -> Grid:
    try:
        book = CalamineWorkbook.from_filelike(_checked_copy(source, data))
        names = [entry.name for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet]
        name = _named_sheet(source, names, sheet) if sheet else _find_sheet(source, book, names, wanted)
        return Grid(f"{source}, sheet {shown(name)}", _rows(book, name, None))
    except InputError:
        raise
    except BaseException as error:
        # A panic in calamine arrives as a class that cannot be imported and is not an Exception.
        if not isinstance(error, _DAMAGE) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{source} is damaged, or is not an xlsx workbook. Save it again as xlsx or CSV."
        ) from error


def _rows(book: CalamineWorkbook, name: str, count: int | None) -> list[Row]:
    rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False, nrows=count)
    return [Row(number, [to_cell(value) for value in row]) for number, row in enumerate(rows, 1)]


def _named_sheet(source: str, names: list[str], sheet: str) -> str:
    if found := find_name(sheet, names):
        return names[found[0]]
    raise InputError(f"{source} has no sheet {shown(sheet)}. {offer(sheet, names)}")


def _find_sheet(source: str, book: CalamineWorkbook, names: list[str], wanted: Sequence[str]) -> str:
    if len(names) == 1:
        return names[0]
    ratings = {
        name: max((rate_header(row, wanted) for row in _rows(book, name, HEADER_ROWS)), default=-1)
        for name in names
    }
    complete = [name for name in names if ratings[name] >= 2 * len(wanted) - 1]
    if len(complete) > 1:
        raise InputError(
            f"{source}: sheets {shown(complete[0])} and {shown(complete[1])} both have the columns. "
            "Choose one with [fit] sheet."
        )
    return max(names, key=ratings.__getitem__)


def _checked_copy(source: str, data: bytes) -> io.BytesIO:
    """The workbook packed anew, so that calamine sees only bytes that were measured."""
    copy, census = io.BytesIO(), _Census(source)
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(copy, "w") as target:
        check_size(source, "bytes when unpacked", sum(part.file_size for part in archive.infolist()))
        parts = {part.filename: part for part in archive.infolist()}
        # Shared strings come first, since cells refer to them.
        for name in sorted(parts, key=lambda name: "sharedstrings" not in name.lower()):
            if name.lower().endswith((".xml", ".rels")) and name.lower().startswith(("xl/", "_rels", "[")):
                with archive.open(parts[name]) as stream:
                    content = stream.read(parts[name].file_size)
                census.scan(content)
                target.writestr(name, _reveal_faults(content))
    copy.seek(0)
    return copy


def _reveal_faults(content: bytes) -> bytes:
    """Make text of #DIV/0! and of formulas with no saved result, which calamine would read as empty."""
    content = _UNCOMPUTED.sub(rb'<c \1 t="str"><v>a formula with no saved result</v></c>', content)
    return content.replace(b' t="e"', b' t="str"')


@final
class _Census:
    """Measures what calamine will allocate: each sheet's full rectangle, and a string for every cell."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.string_lengths: list[int] = []
        self.characters = self.cells = self.earlier_cells = self.cell_row = 0
        self.row = self.column = self.height = self.width = 0
        self.inside = self.kind = ""

    def scan(self, content: bytes) -> None:
        self.earlier_cells += self.height * self.width
        self.row = self.column = self.height = self.width = 0
        self.inside = ""
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler = self._element
        parser.CharacterDataHandler = self._text
        parser.StartDoctypeDeclHandler = self._doctype
        parser.Parse(content, True)

    def _doctype(self, *_: object) -> None:
        raise ValueError("a workbook declares no entities")

    def _element(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "c":
            self.inside, self.kind = tag, attributes.get("t", "")
            self._place(attributes.get("r", ""))
        elif tag in ("v", "is", "f"):
            self.inside = tag
            self._extend()
        elif tag == "row":
            self.row, self.column = int(attributes.get("r", self.row + 1)), 0
        elif tag == "si":
            self.inside = tag
            self.string_lengths.append(0)
        elif tag == "sst":
            check_size(self.source, "cells", int(attributes.get("uniqueCount", 0)))

    def _place(self, reference: str) -> None:
        self.cells += 1
        check_size(self.source, "cells", self.cells)
        self.cell_row, self.column = self.row, self.column + 1
        if match := re.fullmatch(r"([A-Z]{1,7})([0-9]{1,10})", reference.upper()):
            self.cell_row = int(match[2])
            self.column = sum(26**power * (ord(char) - 64) for power, char in enumerate(match[1][::-1]))
        elif reference:
            raise ValueError("not a cell's address")

    def _extend(self) -> None:
        """Only cells with a value count: whole rows and columns are often formatted but empty."""
        if self.cell_row > self.height or self.column > self.width:
            self.height, self.width = max(self.height, self.cell_row), max(self.width, self.column)
            check_shape(self.source, self.height, self.width)
            check_size(self.source, "cells", self.earlier_cells + self.height * self.width)

    def _text(self, text: str) -> None:
        if self.inside == "si":
            self.string_lengths[-1] += len(text)
        elif self.inside == "v" and self.kind == "s" and text.strip():
            self.inside = ""
            self.characters += self.string_lengths[int(text)]
            check_size(self.source, "bytes when unpacked", self.characters)
