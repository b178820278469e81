import pytest
from sbml_documents import document

import jaxepi as je


@pytest.fixture
def saved(tmp_path):
    def save(content, name="model.xml"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def load(saved):
    """The model of a document with these parts."""
    return lambda *parts, **attributes: je.load(saved(document(*parts, **attributes)))
