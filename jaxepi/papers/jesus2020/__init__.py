"""de Jesus, Silva and Vilarinho (2020): disease in the prey, with any functional response."""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
