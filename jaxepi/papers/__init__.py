"""Five papers' systems, figures and theorems, and some textbook models.

Each paper is a sub-package, imported on first use. It holds `systems.py`, `scenarios.py` and
`theorems.py`, all written with the parts in `toolkit`. `evaluation` applies the theorems to a model.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
