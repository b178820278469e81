"""Record a release: its public surface, the layout of its outputs, and files that it stores.

To run it against a commit, from the root of a clone:

    mkdir /tmp/pinned && git archive 1b85fba jaxepi | tar -x -C /tmp/pinned
    PYTHONPATH=/tmp/pinned:tests .venv/bin/python -P -m release.record [stores] [fits] [surface] [outputs]

With no words it records all four. A surface is kept for each version, and the other records are those of
1b85fba. They are a promise: when a test of them fails, mend the library. Record a later release beside
them, never over them.
"""

import contextlib
import json
import re
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path
from unittest import mock

import zarr
from release import cases, commands, outputs, surface

import jaxepi as je


class Interrupted(BaseException):
    """Stands for Ctrl-C."""


def run_halfway(store, path):
    """Stop the job as it is about to mark its third chunk as done."""
    write = zarr.Array.__setitem__

    def interrupting(array, region, values):
        if array.basename == store.status and region[0].start >= cases.POINTS_DONE:
            raise Interrupted
        write(array, region, values)

    with mock.patch.object(zarr.Array, "__setitem__", interrupting), contextlib.suppress(Interrupted):
        store.run(path)


def pack(folder):
    """Zip a store, with no dates or owners, so that the same store gives the same bytes."""
    with zipfile.ZipFile(cases.STORED / f"{folder.name}.zip", "w") as archive:
        for path in sorted(filter(Path.is_file, folder.rglob("*"))):
            entry = zipfile.ZipInfo(path.relative_to(folder).as_posix())
            archive.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED)


def record_stores():
    for name, store in cases.FINISHED.items():
        store.run(folder := Path(f"{name}_finished"))
        pack(folder)
    for name, store in cases.RESUMED.items():
        run_halfway(store, folder := Path(f"{name}_half"))
        pack(folder)


def record_fits():
    # A fit keeps the paths that it was given, so they are given without a folder.
    with contextlib.chdir(cases.STORED), warnings.catch_warnings(action="ignore", category=je.JaxepiWarning):
        model, data = je.load(cases.MODEL_FILE.name), cases.DATA_FILE.name
        fits = {
            "file": je.fit(model, data),
            "python": je.fit(
                cases.Seasonal(),
                data,
                time="day",
                observe={"cases": {"value": "I", "noise": "lognormal", "scale": cases.SCALE}},
                estimate={"beta.mean": (0, 10)},
            ),
            # Its bound is in the way, so that it has a warning to keep.
            "coefficients": je.fit(
                model.replace({"gamma": cases.every_coefficient(), "beta": 1}),
                data,
                estimate={"beta": (0, 1.25)},
                starts=4,
                seed=1,
                rtol=1e-8,
                max_steps=5000,
            ),
        }
        reported = {}
        for name, fit in fits.items():
            reported[name] = {"profile_intervals": fit.profile_intervals(), "to_dict": fit.to_dict()}
            reported[name] |= {"warnings": fit.warnings, "notes": fit.notes, "data_summary": fit.data_summary}
            fit.save(f"{name}_fit.json")
    write_json(cases.STORED / "reported.json", reported)


def record_surface():
    described = {
        "modules": {path: surface.describe_module(path) for path in surface.MODULES},
        "scenarios": {name: surface.describe_scenario(name) for name in je.papers.scenarios()},
        "commands": {name: commands.describe(name) for name in commands.NAMES},
    }
    write_json(surface.RELEASES / f"{je.__version__}.json", described)


def record_outputs():
    described = {}
    for name, group in outputs.GROUPS.items():
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            described[name] = group()
    write_json(outputs.PINNED, described)


def write_json(path, document):
    """Indented, but with each list of plain values on one line."""
    text = json.dumps(document, indent=2, ensure_ascii=False)
    text = re.sub(r"\[\n(?:[^\n]*[^\[{\n]\n)+? *\]", lambda found: one_line(found[0]), text)
    path.write_text(text + "\n", encoding="utf-8")


def one_line(text):
    return json.dumps(json.loads(text), ensure_ascii=False)


PARTS = {"stores": record_stores, "fits": record_fits, "surface": record_surface, "outputs": record_outputs}

if __name__ == "__main__":
    print(f"Recording {je.__file__}")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for part in sys.argv[1:] or PARTS:
            PARTS[part]()
