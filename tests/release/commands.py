"""Running the command, and reading its options from its help."""

import contextlib
import io
import re

from jaxepi.cli.main import app, run

NAMES = [name for name in app if not name.startswith("-")]
# A row of the help begins at the frame, perhaps with a star for what is required. Wrapped text is indented.
ROW = re.compile(r"^[│|] (?:\*  |   )?(?=--[a-z]|-[a-z]\b|[A-Z]{2})", re.MULTILINE)
COLOUR = re.compile(r"\x1b\[[0-9;]*m")


def printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        status = run(list(map(str, words)))
    assert status == 0, f"jaxepi {words} exited with {status}"
    return output.getvalue()


def describe(command):
    """The positional arguments, the options that must be given, and each option's kind and default."""
    text = COLOUR.sub("", printed(command, "--help"))
    entry = {"positional": [], "required": [], "options": {}}
    for row in ROW.split(text)[1:]:
        label = row.split("  ")[0].split()
        row = " ".join(re.sub("[│|]", " ", row).split())
        flags = [word.rstrip(",") for word in label if word.startswith("--")]
        is_required = "[required]" in row
        if not flags:
            entry["positional"] += label[:1]
            continue
        option = {"takes_a_value": any(word.isupper() for word in label)}
        default = re.search(r"\[default: ([\w.-]+)\]", row)
        if default and option["takes_a_value"] and "--max-steps" not in flags:
            option["default"] = default[1].removesuffix(".0")
        entry["options"] |= dict.fromkeys(flags, option)
        entry["required"] += flags[:1] if is_required else []
    return entry
