"""The entry point: exit statuses, messages and Ctrl-C."""

import contextlib
import gc
import io
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import NoReturn, TextIO, cast

import cyclopts

import jaxepi
from jaxepi.cli.commands.bifurcation import bifurcation
from jaxepi.cli.commands.continuation import continuation
from jaxepi.cli.commands.convert import convert
from jaxepi.cli.commands.critical import critical
from jaxepi.cli.commands.demo import demo
from jaxepi.cli.commands.ensemble import ensemble
from jaxepi.cli.commands.fits.fit import fit
from jaxepi.cli.commands.fits.forecast import forecast
from jaxepi.cli.commands.fits.likelihood import likelihood
from jaxepi.cli.commands.fits.posterior import posterior
from jaxepi.cli.commands.orbit import orbit
from jaxepi.cli.commands.outbreak import outbreak
from jaxepi.cli.commands.scenarios import list_scenarios
from jaxepi.cli.commands.sensitivity import sensitivity
from jaxepi.cli.commands.simulate import simulate
from jaxepi.cli.commands.sweep import sweep
from jaxepi.cli.commands.threshold import threshold
from jaxepi.cli.fitting import WAS_INTERRUPTED
from jaxepi.cli.options import IS_OWN_PROCESS
from jaxepi.cli.remedies import for_the_shell
from jaxepi.cli.streams import PatientStream
from jaxepi.errors import InputError, JaxepiError, JaxepiWarning

# Exit statuses
_SUCCESS = 0
_FAILURE = 1
_BAD_INPUT = 2
_INTERRUPTED = 128 + signal.SIGINT

# Importing JAX makes many objects and little garbage. So it is collected only after this many new ones.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000

app = cyclopts.App(
    name="jaxepi",
    help="Seasonal and pulsed eco-epidemic models: simulations, exact thresholds and fits.",
    version=jaxepi.__version__,
    default_parameter=cyclopts.Parameter(negative=()),  # no --no-json beside --json
    result_action="return_value",
)
# The help lists them in this order.
_COMMANDS = (
    demo,
    simulate,
    ensemble,
    threshold,
    critical,
    sensitivity,
    sweep,
    orbit,
    bifurcation,
    outbreak,
    continuation,
    fit,
    forecast,
    posterior,
    likelihood,
    convert,
)
for place, command in enumerate(_COMMANDS):
    app.command(command, sort_key=place)
app.command(list_scenarios, name="list")


def run(arguments: Sequence[str]) -> int:
    """Run one command, and return its exit status: 2 for bad input and 1 for a failed computation."""
    output, messages = PatientStream(sys.stdout), PatientStream(sys.stderr)
    with contextlib.redirect_stdout(cast(TextIO, output)), contextlib.redirect_stderr(cast(TextIO, messages)):
        status = _run(arguments)
        output.flush()
        # A broken pipe means that the reader, such as `head`, has all that it wants.
        if output.failure is not None and not isinstance(output.failure, BrokenPipeError):
            problem = output.failure.strerror or output.failure
            status = _fail(f"Cannot print the result: {problem}. Send it elsewhere.", status or _FAILURE)
        messages.flush()
    return status


def _run(arguments: Sequence[str]) -> int:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", JaxepiWarning)
            warnings.showwarning = _show_warning
            app(list(arguments), exit_on_error=False, print_error=False)
    except cyclopts.CycloptsError as error:
        error.verbose = False
        return _fail(f"{error} See jaxepi --help.", _BAD_INPUT)
    except InputError as error:
        return _fail(str(error), _BAD_INPUT)
    except JaxepiError as error:
        return _fail(str(error), _FAILURE)
    except MemoryError:
        return _fail("Out of memory. Ask for fewer points, or use a larger machine.", _FAILURE)
    except Exception as error:
        if os.environ.get("JAXEPI_DEBUG"):
            raise
        if (place := _users_line(error)) is not None:
            return _fail(f"{place}: {type(error).__name__}: {error}", _BAD_INPUT)
        return _fail(
            f"Unexpected {type(error).__name__}: {error}. Set JAXEPI_DEBUG=1 to see where.", _FAILURE
        )
    return _SUCCESS


def _users_line(error: Exception) -> str | None:
    """The last line of a `file.py:name` that the error passed through."""
    from jaxepi.python_files import MODULE_NAME

    frames = traceback.walk_tb(error.__traceback__)
    own = [(frame, line) for frame, line in frames if frame.f_globals.get("__name__") == MODULE_NAME]
    return next((f"{frame.f_code.co_filename}: line {line}" for frame, line in reversed(own)), None)


def main() -> NoReturn:
    """Run the command as a process of its own."""
    # Python's handler would wait for compiled code to return. Files are replaced whole, so none is spoilt.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    for stream in (sys.stdout, sys.stderr):
        # A name that the terminal cannot encode is escaped, and is no error.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    IS_OWN_PROCESS.set()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    status = run(sys.argv[1:])
    # Every file is closed by now, and taking JAX apart would add a tenth to a short run.
    os._exit(status or (_INTERRUPTED if WAS_INTERRUPTED.is_set() else _SUCCESS))


def _fail(message: str, status: int) -> int:
    print(f"jaxepi: error: {for_the_shell(message)}", file=sys.stderr)
    return status


def _show_warning(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    file: TextIO | None = None,
    line: str | None = None,
) -> None:
    """In place of `warnings.showwarning`, since a line of Python means nothing to a command's user."""
    print(f"jaxepi: warning: {for_the_shell(str(message))}", file=sys.stderr)
