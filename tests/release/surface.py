"""Describing the public names and their arguments, and judging whether a change keeps old calls working.

A signature is recorded as Python text. A default of `...` means that any default will do.
"""

import ast
import dataclasses
import enum
import importlib
import inspect
import re
from inspect import Parameter
from pathlib import Path

import jaxepi as je

RELEASES = Path(__file__).with_name("surfaces")
"""It has a file for each release, by its version."""
MANUAL = Path(__file__).parents[2] / "docs"
COLLECTIONS = ("luo2017", "fan2016", "jesus2020", "zhang2016", "huang2006", "textbook")
MODULES = (
    "jaxepi",
    "jaxepi.papers",
    *(f"jaxepi.papers.{name}" for name in COLLECTIONS),
    "jaxepi.plot",
    "jaxepi.fitting.tables",
)
PROTOCOLS = ("__call__", "__getitem__", "__iter__", "__len__", "_repr_html_")
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
ANY_DEFAULT = "..."

# Lists in a description may grow and be reordered, except under these keys.
FIXED = ("unpacks_as", "positional", "index")
ORDERED = ("columns", "labels", "states")

# The manual calls the constructors of results private. These are the other classes that users call.
CONSTRUCTED = ("Jumps", "Pulse", "Layout")

# What the manual says that `**options` takes.
OF_THRESHOLD = "infected rtol solver max_steps dtype"
OF_SIMULATE = "rtol atol solver max_steps longest_step dtype gradients"
OF_ENSEMBLE = f"initial steps progress store client chunk {OF_SIMULATE}"
OF_TABLES = (
    "time origin unit time_scale rows series names_from values_from "
    "weeks date_order decimal missing comments encoding sheet"
)
FORWARDED = {
    "critical_curve": OF_THRESHOLD,
    "critical_value": OF_THRESHOLD,
    "fit": OF_TABLES,
    "sensitivity": OF_THRESHOLD,
    "sobol": f"{OF_THRESHOLD} {OF_ENSEMBLE}",
    "trajectory_sensitivity": OF_SIMULATE,
}


class Source(str):
    """Text that a signature shows without quotes."""

    __repr__ = str.__str__


def default_text(value):
    """A default as Python text, the same for 1 and 1.0 and wherever its class lives."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float) and value.is_integer():
        return repr(int(value))
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(default_text, value))}]"
    if dataclasses.is_dataclass(value):
        parts = [default_text(getattr(value, field.name)) for field in dataclasses.fields(value)]
        return f"{type(value).__name__}({', '.join(parts)})"
    if value is None or isinstance(value, str | int | float):
        return repr(value)
    return ANY_DEFAULT


def signature_text(function, *, is_method=False):
    given = list(inspect.signature(function).parameters.values())
    parameters = []
    for parameter in given[1:] if is_method else given:
        if parameter.name.startswith("_") and parameter.kind not in VARIADIC:
            continue
        if parameter.default is not Parameter.empty:
            parameter = parameter.replace(default=Source(default_text(parameter.default)))
        parameters.append(parameter.replace(annotation=Parameter.empty))
    return str(inspect.Signature(parameters))


def parse(text):
    """The parameters of a signature's text, by name, with their defaults as text."""
    given = ast.parse(f"def function{text}: pass").body[0].args
    positional = [(one, Parameter.POSITIONAL_ONLY) for one in given.posonlyargs]
    positional += [(one, Parameter.POSITIONAL_OR_KEYWORD) for one in given.args]
    defaults = [None] * (len(positional) - len(given.defaults)) + given.defaults
    entries = [
        *((*entry, default) for entry, default in zip(positional, defaults, strict=True)),
        (given.vararg, Parameter.VAR_POSITIONAL, None),
        *(
            (one, Parameter.KEYWORD_ONLY, default)
            for one, default in zip(given.kwonlyargs, given.kw_defaults, strict=True)
        ),
        (given.kwarg, Parameter.VAR_KEYWORD, None),
    ]
    return {
        one.arg: Parameter(one.arg, kind, default=Source(ast.unparse(node)) if node else Parameter.empty)
        for one, kind, node in entries
        if one is not None
    }


def promised(name, text):
    """A signature as it is pinned: with its forwarded options named, and `max_steps` free to change."""
    parameters = parse(text)
    is_forwarding = name in FORWARDED and any(p.kind is Parameter.VAR_KEYWORD for p in parameters.values())
    if is_forwarding:
        parameters.popitem()
        for option in FORWARDED[name].split():
            parameters[option] = Parameter(option, Parameter.KEYWORD_ONLY, default=Source(ANY_DEFAULT))
    if "max_steps" in parameters:
        parameters["max_steps"] = parameters["max_steps"].replace(default=Source(ANY_DEFAULT))
    return str(inspect.Signature(list(parameters.values())))


def signature_breaks(pinned, current):
    """The ways in which a call that fitted `pinned` could fail, or change its meaning, under `current`."""
    old, new = parse(pinned), parse(current)
    kinds = {parameter.kind for parameter in new.values()}
    positional = [parameter for parameter in new.values() if parameter.kind in POSITIONAL]
    breaks, matched = [], set()
    for place, before in enumerate(old.values()):
        if before.kind in VARIADIC:
            if before.kind not in kinds:
                breaks.append(f"{before} is gone")
            continue
        in_place = positional[place] if place < len(positional) else None
        after = in_place if before.kind is Parameter.POSITIONAL_ONLY else new.get(before.name)
        if after is None or after.kind in VARIADIC:
            is_forwarded = before.default == ANY_DEFAULT and Parameter.VAR_KEYWORD in kinds
            if not (is_forwarded and before.kind is Parameter.KEYWORD_ONLY):
                breaks.append(f"{before.name} is gone")
            continue
        matched.add(after.name)
        if before.kind in POSITIONAL and after is not in_place:
            breaks.append(f"{before.name} is no longer at position {place}")
        if after.kind is Parameter.POSITIONAL_ONLY and before.kind is not Parameter.POSITIONAL_ONLY:
            breaks.append(f"{before.name} can no longer be given by name")
        if before.default is Parameter.empty:
            continue
        if after.default is Parameter.empty:
            breaks.append(f"{before.name} is now required")
        elif before.default not in (ANY_DEFAULT, after.default):
            breaks.append(f"{before.name} defaults to {after.default}, not {before.default}")
    for name, after in new.items():
        if name not in matched and after.kind not in VARIADIC and after.default is Parameter.empty:
            breaks.append(f"{name} is new and required")
    return breaks


def is_ours(cls):
    return cls.__module__.partition(".")[0] == "jaxepi"


def member_names(cls):
    """Public attributes, fields and methods, without those that other libraries' base classes bring."""
    names = set()
    for base in filter(is_ours, cls.__mro__):
        names |= {*vars(base), *inspect.get_annotations(base)}
    return sorted(name for name in names if not name.startswith("_") or name in PROTOCOLS)


def describe_class(cls):
    public = ("Module", *je.__all__)
    bases = [base for base in cls.__mro__[1:-1] if base.__module__ == "builtins" or base.__name__ in public]
    entry = {"bases": [base.__name__ for base in bases], "attributes": [], "methods": {}}
    if issubclass(cls, enum.Enum):
        entry["codes"] = {name: int(code) for name, code in cls.__members__.items()}
    if issubclass(cls, tuple):
        entry["unpacks_as"] = list(cls._fields)
    is_buildable = issubclass(cls, je.Model | je.Coefficient) and not inspect.isabstract(cls)
    if is_buildable or cls.__name__ in CONSTRUCTED:
        entry["constructor"] = signature_text(cls.__init__, is_method=True)
    for name in member_names(cls):
        member = getattr(cls, name, None)
        if inspect.isfunction(member) or inspect.ismethod(member):
            # A class method is bound already, and a static one takes no instance.
            is_plain = not isinstance(inspect.getattr_static(cls, name), classmethod | staticmethod)
            entry["methods"][name] = signature_text(member, is_method=is_plain)
        elif name not in entry.get("codes", ()):
            entry["attributes"].append(name)
    return entry


def describe(value):
    if inspect.ismodule(value):
        return "module"
    return describe_class(value) if inspect.isclass(value) else signature_text(value)


def describe_module(path):
    """Each public name as it is pinned: "module", a function's signature, or a class's description."""
    module = importlib.import_module(path)
    entries = {name: describe(getattr(module, name)) for name in module.__all__}
    entries = {
        name: documented(entry) if isinstance(entry, dict) else entry for name, entry in entries.items()
    }
    return {name: promised(name, entry) if is_signature(entry) else entry for name, entry in entries.items()}


def documented(entry):
    """A class's description, less the members that no page of the manual has in its code."""
    text = "".join(page.read_text(encoding="utf-8") for page in MANUAL.rglob("*.md"))
    words = {*PROTOCOLS, *re.findall(r"(?:(?<=`)|(?<=\w\.))\w+", text)}
    return entry | {
        "attributes": [name for name in entry["attributes"] if name in words],
        "methods": {name: signature for name, signature in entry["methods"].items() if name in words},
    }


def is_signature(entry):
    return isinstance(entry, str) and entry.startswith("(")


def keeps_order(pinned, current):
    return pinned == [name for name in current if name in pinned]


def breaks(pinned, current):
    """What `current` no longer offers of `pinned`. Both are descriptions, or matching parts of them."""
    if is_signature(pinned) and is_signature(current):
        return signature_breaks(pinned, current)
    if isinstance(pinned, list) and isinstance(current, list):
        return [f"{name} is gone" for name in pinned if name not in current]
    if not (isinstance(pinned, dict) and isinstance(current, dict)):
        return [] if pinned == current else [f"was {pinned}, and is {current}"]
    found = []
    for key, part in pinned.items():
        if key not in current:
            found.append(f"{key} is gone")
        elif key in FIXED and part != current[key]:
            found.append(f"{key}: was {part}, and is {current[key]}")
        elif key in ORDERED and isinstance(part, list) and not keeps_order(part, current[key]):
            found.append(f"{key}: {part} are not all in {current[key]}, in that order")
        else:
            found += [f"{key}: {fault}" for fault in breaks(part, current[key])]
    return found


def describe_scenario(name):
    model = je.load(name)
    return {"states": list(model.states), "parameters": list(model.parameters)}
