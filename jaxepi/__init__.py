"""Ecological and epidemic ODE models whose rates change with time."""

import os as _os
import sys as _sys

import lazy_loader as _lazy_loader

__version__ = "0.2.0"

# The public names are listed in __init__.pyi. Each is imported on first use, so that `jaxepi --help`
# does not wait for JAX.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

if "JAX_ENABLE_X64" not in _os.environ:
    if "jax" in _sys.modules:
        _sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        _os.environ["JAX_ENABLE_X64"] = "1"

# XLA runs each operation in a loop as a call of its own, unless the loop touches under a kilobyte. A step of
# one model touches more, and runs up to ten times faster as one kernel. XLA reads this once, when it starts.
if "xla_backend_extra_options" not in (_flags := _os.environ.get("XLA_FLAGS", "")):
    _os.environ["XLA_FLAGS"] = (
        f"{_flags} --xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold={2**19}".strip()
    )
