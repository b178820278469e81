import atexit
import gc
import json
import os
import shutil
import tempfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
# Tracing makes many objects and little garbage. At Python's 700, collecting takes a tenth of a test's time.
OBJECTS_BETWEEN_COLLECTIONS = 200_000
UNOPTIMISED = "jax_disable_most_optimizations"

# JAX reads these on import, which the conftest of a test's own folder may cause before any hook runs.
os.environ["MPLBACKEND"] = "agg"
# Each worker has a core. OpenBLAS's own threads would spin as they waited for another.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A silent broadcast or change of precision is how a wrong number begins.
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
os.environ["JAX_NUMPY_DTYPE_PROMOTION"] = "strict"
# One compilation cache for all workers and their subprocesses, since compiling is most of the time.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    cache = tempfile.mkdtemp(prefix="jaxepi-tests-")
    os.environ["JAX_COMPILATION_CACHE_DIR"] = os.environ["JAXEPI_CACHE_DIR"] = cache
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.2"
    atexit.register(shutil.rmtree, cache, ignore_errors=True)


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "unoptimised: compiles in half the time, and runs several times slower"
    )
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)


@pytest.fixture(autouse=True)
def unoptimised_if_marked(request):
    """For tests whose programs take far longer to optimise than to run."""
    import jax  # Only now, since it reads the environment on import.

    jax.config.update(UNOPTIMISED, request.node.get_closest_marker("unoptimised") is not None)
    yield
    # The next module's own fixtures are made before this one runs again.
    jax.config.update(UNOPTIMISED, False)


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets, whose terms keep them out of the repository."""
    folder = Path(os.environ.get("JAXEPI_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public data sets are absent; point JAXEPI_TEST_DATA at their folder")
    return folder


@pytest.fixture
def jaxepi(capsys, tmp_path, monkeypatch):
    """The command, run in this process. It gives the JSON or the output, or the error if it is to fail."""
    from jaxepi.cli.main import run

    monkeypatch.chdir(tmp_path)

    def call(*words, status=0):
        code, (out, err) = run(list(map(str, words))), capsys.readouterr()
        assert code == status, err
        if status:
            assert out == ""
            return err
        return json.loads(out, parse_constant=pytest.fail) if "--json" in words else out

    return call
