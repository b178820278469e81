"""Having libsbml read a document, and flatten its submodels."""

import functools

import libsbml

from jaxepi.errors import InputError
from jaxepi.model.sbml.reading.xml_text import MOST_ELEMENTS, Xml
from jaxepi.model.sbml.refusal import Unsupported

# Its reactions have no kinetic laws, yet it calls itself not required.
_FLUX_BALANCE = "fbc"
_SUBMODELS = "comp"
# Flattening takes time quadratic in their number.
MOST_SUBMODELS = 200

# SBML's rules on SBO terms, metaids, annotations and notes, none of which changes a number.
_HARMLESS_RULES = {10307, 10308, 10309, *range(10401, 10405), *range(10801, 10806)}
_LONGEST_MESSAGE = 400


def read_document(xml: Xml) -> libsbml.SBMLDocument:
    """A document with one flat model. Its parts live only as long as it does."""
    for package, is_required in xml.packages.items():
        if package == _FLUX_BALANCE or (is_required and package != _SUBMODELS):
            raise Unsupported(
                f"the {package[:100]} package", "Only core SBML and submodels can be converted."
            )
    document = libsbml.readSBMLFromString(xml.text)
    if problem := _first_error(document):
        raise InputError(f"not valid SBML: {problem}")
    if document.getModel() is None:
        raise InputError("the SBML file holds no model.")
    if _SUBMODELS in xml.packages:
        _flatten(document, has_rates="symbols/rateOf" in xml.text)
    return document


def _first_error(document: libsbml.SBMLDocument) -> str | None:
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and error.getErrorId() not in _HARMLESS_RULES:
            # The rule comes first, and what broke it last.
            detail = error.getMessage().strip().splitlines()[-1].strip()
            detail = "" if detail.startswith("Reference:") else detail[:_LONGEST_MESSAGE]
            return f"line {error.getLine()}: {error.getShortMessage()}. {detail}".strip()
    return None


def _flatten(document: libsbml.SBMLDocument, has_rates: bool) -> None:
    if _count_submodels(document, has_rates) == 0:
        return
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("leavePorts", False)
    # Units change no number here, and checking them takes most of the time.
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
        raise Unsupported("submodels that cannot be flattened (comp package)", _first_error(document) or "")


def _count_submodels(document: libsbml.SBMLDocument, has_rates: bool) -> int:
    """Submodels of submodels can multiply a small file without bound, so they are counted first."""
    library = document.getPlugin(_SUBMODELS)
    if library is None:
        raise Unsupported("this version of the comp package", "Flatten the model into core SBML.")
    count = functools.cache(lambda name: library.getModelDefinition(name).getListOfAllElements().getSize())
    pending = [document.getModel()]
    submodels = elements = 0
    while pending:
        for submodel in pending.pop().getPlugin(_SUBMODELS).getListOfSubmodels():
            name = submodel.getModelRef()
            if library.getModelDefinition(name) is None:
                raise InputError(f"submodel {submodel.getId()} refers to no model definition in this file.")
            if has_rates and submodel.isSetTimeConversionFactor():
                raise Unsupported("rateOf beside a time conversion factor (comp package)", "Remove either.")
            submodels += 1
            elements += count(name)
            if submodels > MOST_SUBMODELS or elements > MOST_ELEMENTS:
                raise InputError(
                    f"its submodels are past the limit of {MOST_SUBMODELS}, or of {MOST_ELEMENTS:,} elements."
                )
            pending.append(library.getModelDefinition(name))
    return submodels
