"""From a file's bytes to its text."""

import codecs
from collections.abc import Sequence

from jaxepi.data.cells import fold
from jaxepi.errors import InputError

# UTF-32 comes first because its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874, 932, 936, 949, 950)),
    "mac_roman",
    "cp850",
)
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def decode(source: str, data: bytes, encoding: str | None, words: Sequence[str]) -> tuple[str, list[str]]:
    """The text, and a note of any guess. `words` are expected in it, and tell code pages apart."""
    notes, errors = [], "strict"
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    if encoding is None:
        encoding = _guess(data, words)
        if encoding == "utf-8" and not _fits(data, encoding, ()):
            errors = "surrogateescape"
            notes.append("The file is UTF-8 but for a few bytes, which were read as cp1252.")
        elif encoding != "utf-8":
            notes.append(f"The file is not UTF-8 and was read as {encoding}; [fit] encoding overrides this.")
    try:
        text = data.decode(encoding, errors)
    except UnicodeError:
        raise InputError(
            f"{source} is not valid {encoding} text. Save it as UTF-8, or set [fit] encoding."
        ) from None
    if errors != "strict":
        text = text.translate(_STRAY_BYTES)
    if "\0" in text:
        raise InputError(f"{source} is not a text table or an xlsx workbook. Save it as CSV or xlsx.")
    return text.removeprefix("\ufeff").removesuffix("\x1a"), notes


def _guess(data: bytes, words: Sequence[str]) -> str:
    head = data[:1000]
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[start::2].count(0) > len(head) / 4:
            return encoding
    # Text in a code page is seldom valid UTF-8 by chance, so a majority of valid letters decides.
    lenient = data.decode("utf-8", "replace")
    foreign = len(lenient) - len(lenient.encode("ascii", "ignore"))
    if _fits(data, "utf-8", ()) or 3 * lenient.count("\ufffd") < foreign:
        return "utf-8"
    telling = [fold(word) for word in words if not word.isascii()]
    pages = (page for sought in (telling, ()) for page in _CODE_PAGES if _fits(data, page, sought))
    return next(pages)


def _fits(data: bytes, encoding: str, words: Sequence[str]) -> bool:
    try:
        text = data.decode(encoding)
    except UnicodeError:
        return False
    folded = fold.__wrapped__(text[:1_000_000]) if words else ""
    return all(word in folded for word in words)
