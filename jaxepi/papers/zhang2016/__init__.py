"""Zhang, Gao, Liu and Zhang (2016): SIR fish in a lake with pulses of a toxicant."""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
