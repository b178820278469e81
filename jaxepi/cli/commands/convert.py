"""`jaxepi convert`."""

from typing import Annotated

from cyclopts import Parameter


def convert(model: Annotated[str, Parameter(help="An SBML file's path.")], /) -> None:
    """Print an SBML model as a model file, to read it or to add `infected` to it."""
    from jaxepi.model.files.file_model import parse_model
    from jaxepi.model.sbml.conversion import sbml_as_text

    text = sbml_as_text(model)
    # So that what is printed is known to load.
    parse_model(text, f"{model}, as converted")
    print(text, end="")
