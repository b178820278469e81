"""Running the manual's examples. As a script, it writes their output and their figures into the pages.

A block with a title is a file. A `text` block that comes straight after an example is what that prints.
"""

import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt

from jaxepi.cli.main import run

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```\n', re.MULTILINE | re.DOTALL)
OUTPUT = re.compile(r"\n?```text\n(.*?)^```\n", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")
# Where a descent ends can turn on the last bit of a sum, which differs between machines.
COUNT_OF_STARTS = re.compile(r"\d+ of \d+ starts")


class Example(NamedTuple):
    language: str
    printed: str
    shown: str | None
    span: tuple[int, int]
    """Where its output stands in the page, or would."""


def examples(page):
    """Run each in turn, in the present folder."""
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        language, title, body = block.groups()
        if title:
            Path(title).write_text(body, encoding="utf-8")
        elif language in ("python", "console"):
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                if language == "python":
                    exec(compile(body, str(page), "exec"), namespace)
                else:
                    run_commands(body)
            output = OUTPUT.match(text, block.end())
            span = output.span() if output else (block.end(), block.end())
            yield Example(language, printed.getvalue(), output and output[1], span)
    plt.close("all")


def run_commands(body):
    for line in re.findall(r"^\$ jaxepi (.*)", body, re.MULTILINE):
        assert run(shlex.split(line, comments=True)) == 0, line


def is_to_be_shown(example):
    """Commands may be listed without their output."""
    return example.shown is not None or (example.language == "python" and example.printed != "")


def agree(shown, printed):
    """The same words, and the same numbers but for the rounding of a decimal's last digit."""
    first, second = (NUMBER.split(COUNT_OF_STARTS.sub("some starts", text)) for text in (shown, printed))
    if [words.split() for words in first[::2]] != [words.split() for words in second[::2]]:
        return False
    return all(map(numbers_agree, first[1::2], second[1::2]))


def numbers_agree(*texts):
    shown, printed = map(Decimal, texts)
    if shown == printed or all(text.lstrip("-").isdigit() for text in texts):
        return shown == printed
    last_digit = Decimal(1).scaleb(min(shown.as_tuple().exponent, printed.as_tuple().exponent))
    return abs(shown - printed) <= last_digit


def figures_of(page):
    return [page.parent / path for path in re.findall(r"!\[.*?\]\((.+?)\)", page.read_text(encoding="utf-8"))]


def rewrite(page):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        found = list(filter(is_to_be_shown, examples(page)))
        for figure in figures_of(page):
            if Path(figure.name).exists():
                shutil.copy(figure.name, figure)
    text = page.read_text(encoding="utf-8")
    for example in reversed(found):
        start, end = example.span
        lines = "".join(line.rstrip() + "\n" for line in example.printed.rstrip().splitlines())
        text = f"{text[:start]}\n```text\n{lines}```\n{text[end:]}"
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    plt.switch_backend("agg")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        print(page.relative_to(ROOT), flush=True)
        rewrite(page)
