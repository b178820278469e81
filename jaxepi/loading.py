"""Finding a model by its scenario's name or its file's path."""

import os
from pathlib import Path

from jaxepi.dynamics.periodicity import check_times
from jaxepi.errors import InputError, blaming, suggest
from jaxepi.model import access
from jaxepi.model.base import Model
from jaxepi.model.dependence import structural
from jaxepi.model.files.document import read_text
from jaxepi.model.files.file_model import parse_model
from jaxepi.model.sbml.reading.xml_text import SBML_SUFFIXES, is_sbml
from jaxepi.paths import FilePath, local_path
from jaxepi.python_files import load_python, python_reference
from jaxepi.solve.integrator.switches.conditions import check_conditions


def load(source: FilePath) -> Model:
    """The model of a scenario, such as "luo2017/fig1", of a TOML or SBML file, or at "file.py:name".

    A Python file is run, so load only one that you trust. The other kinds of file are data.
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"load takes a scenario's name or a file's path, not {source!r:.60}.")
    if (reference := python_reference(source)) is not None:
        return load_python(reference)
    path = local_path(source)
    if path.suffix.lower() in (".yaml", ".yml"):
        raise InputError(
            f"{source} is taken for a PEtab problem. Open it with load_petab, or fit it directly."
        )
    if os.path.isfile(path) or path.suffix.lower() in (".toml", *SBML_SUFFIXES):
        return _load_file(source)
    # Imported here, since a model file needs none of the papers.
    from jaxepi.papers.catalogue import find, scenarios

    name = Path(source).as_posix()
    if (scenario := find(name)) is not None:
        return scenario.build()
    if os.path.exists(path):
        return _load_file(source)
    known = scenarios()
    if figures := [other for other in known if other.startswith(f"{name}/")]:
        raise InputError(f"{source} has several scenarios. {suggest('', figures)}")
    raise InputError(f"{source} is neither a file nor a scenario. {suggest(name, known)}")


def _load_file(path: FilePath) -> Model:
    if is_sbml(path):
        # Imported here, since a TOML file needs none of the converter.
        from jaxepi.model.sbml.conversion import sbml_as_text

        model = parse_model(sbml_as_text(path), f"{path}, as converted")
    elif (text := read_text(path)).startswith('{"kind": "jaxepi fit"'):
        raise InputError(
            f"{path} is a saved fit. In Python its model is load_fit(path).model. For a command, name the "
            "model's own file, and give the estimates with --set."
        )
    else:
        model = parse_model(text, str(path))
    if model.period is not None or model.spec.pulses or model.jumps():
        with blaming(str(path)):
            check_times(model)
    if model.spec.triggers:
        with blaming(f"{path}: [[pulses]]"):
            structural(check_conditions, access.as_template(model))
    if "fit" in model.spec.document:
        # Imported here, since most models need none of the fitting.
        from jaxepi.fitting.problem.section import check_fit_section

        check_fit_section(model)
    return model
