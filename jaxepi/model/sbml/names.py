"""Names in the model file: SBML's own ids wherever possible, and new ones that collide with none."""

from collections.abc import Iterable
from typing import final

_RESERVED = ("t", "pi")


@final
class Names:
    def __init__(self, ids: Iterable[str]) -> None:
        ids = list(ids)
        self._taken = {*_RESERVED, *ids}
        self.by_id = {sid: self.fresh(sid) if sid in _RESERVED else sid for sid in ids}

    def fresh(self, wanted: str) -> str:
        """The wanted name, with as many underscores after it as make it new."""
        while wanted in self._taken:
            wanted += "_"
        self._taken.add(wanted)
        return wanted
