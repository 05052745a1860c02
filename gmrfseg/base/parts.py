"""Dataclasses that are stored under their fields' names."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Any, ClassVar, Self


@dataclass(frozen=True, eq=False)
class Part:
    """Some arrays or settings of a stored run.

    A field's name, after the `PREFIX`, is its name in the file, and so can no longer change. Its
    default is what a file of an earlier release means by lacking it.
    """

    PREFIX: ClassVar[str] = ""

    def stored(self) -> dict[str, Any]:
        return {self.PREFIX + each.name: vars(self)[each.name] for each in fields(self)}

    @classmethod
    def read(cls, stored: Mapping[str, Any]) -> Self:
        names = (each.name for each in fields(cls) if cls.PREFIX + each.name in stored)
        return cls(**{name: stored[cls.PREFIX + name] for name in names})

    @classmethod
    def find(cls, stored: Mapping[str, Any]) -> Self | None:
        """None for a run that has no such part."""
        needed = (cls.PREFIX + each.name for each in fields(cls) if each.default is MISSING)
        return cls.read(stored) if all(name in stored for name in needed) else None
