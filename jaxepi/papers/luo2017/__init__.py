"""Luo, Gao and Liu (2017): disease in the predator, with saturated predation."""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
