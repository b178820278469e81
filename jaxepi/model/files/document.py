"""Reading a model file's bytes as TOML, however they were saved."""

import codecs
import re
import tomllib
from typing import Any, TypeAlias

from jaxepi.errors import InputError, blaming
from jaxepi.paths import FilePath, read_bytes

Toml: TypeAlias = Any
"""A value as the TOML reader gave it, which may be of any type until it has been checked."""

MAX_BYTES = 2_000_000
# A byte of a code page takes up to three in UTF-8.
_MAX_UTF8_BYTES = 3 * MAX_BYTES

# UTF-32 goes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

# Strings and comments are matched whole, so that only what lies between them is mended.
_PIECES = re.compile(
    "|".join(
        [
            r'"""[\s\S]*?"""',
            r"'''[\s\S]*?'''",
            r'"(?:[^"\\\n]|\\.)*+"',
            r"'[^'\n]*'",
            r"#[^\n]*",
            r"“[^”\n]*”",
            r"‘[^’\n]*’",
            r"[\w−–-]+",  # a bare key or a number
            r"[^\S\n]",  # a space of any kind
        ]
    )
)

# The TOML reader takes time quadratic in the number of dots in a key.
_MOST_KEY_LEVELS = 64
_DEEP_KEY = re.compile(rf"\.(?:[\w\"' \t-]*+\.){{{_MOST_KEY_LEVELS}}}(?<!\.\.)")


def read_text(path: FilePath) -> str:
    with blaming(str(path)):
        raw = read_bytes(path, "model file", MAX_BYTES)
    for encoding in _likely_encodings(raw):
        try:
            return raw.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
        except UnicodeDecodeError:
            continue
    raise InputError(f"{path}: the file is not text in a known encoding. Save it as UTF-8.")


def _likely_encodings(raw: bytes) -> list[str]:
    if marked := [encoding for mark, encoding in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)]:
        return marked
    # In UTF-16 one of the two bytes of an ASCII character is zero.
    if b"\0" in raw[:2]:
        return ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    # A wrong guess at the code page can misspell a name, but it does so everywhere, and changes no number.
    return ["utf-8-sig", "cp1252"]


def parse_toml(text: str) -> dict[str, Toml]:
    if len(text.encode(errors="replace")) > _MAX_UTF8_BYTES:
        raise InputError(f"the text is larger than the limit of {MAX_BYTES:,} bytes for a model.")
    without_comments = re.sub(r"#[^\n]*", "", text)
    if _DEEP_KEY.search(without_comments):
        raise InputError(f"a key is nested past the limit of {_MOST_KEY_LEVELS} levels.")
    # Some editors begin a file with a byte order mark, or end it with Ctrl-Z.
    bare = text.lstrip("\ufeff").rstrip("\x1a")
    try:
        return tomllib.loads(_PIECES.sub(_mended, bare))
    except RecursionError as error:
        raise InputError("the file's arrays or tables are nested too deeply.") from error
    except ValueError as error:
        raise InputError(
            f"not valid TOML: {str(error)[:200]}.{_line_at_fault(text, error)} Put expressions in quotes, "
            "write decimals as 0.5, and give each key once."
        ) from error


def _line_at_fault(text: str, error: ValueError) -> str:
    """A sentence that quotes the line, if the TOML reader named one."""
    place = re.search(r"at line (?P<number>\d+)", str(error))
    if place is None:
        return ""
    line = text.split("\n")[int(place["number"]) - 1]
    return f" The line is {line.strip()[:80]!r}."


def _mended(match: re.Match[str]) -> str:
    """What people paste from papers and word processors, as TOML wants it."""
    piece = match[0]
    if piece[0] in "\"'#" or piece.isascii():
        return piece
    if piece.isspace():
        return " "
    if piece[0] in "“‘":
        return f'"{piece[1:-1]}"'
    piece = piece.replace("−", "-").replace("–", "-")
    # A key with other letters, such as Greek ones, needs quotes.
    return piece if piece.isascii() else f'"{piece}"'
