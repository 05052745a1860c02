"""An option is declared once, as a field of a dataclass.

The flag and its help, the manifest's column, the check of its value, its refusal in another
pipeline, and its place in the summary all follow from that. A module that declares options must
import no numerical library, so that ``--help`` answers at once.
"""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cache
from typing import Any, Self, cast

from gmrfseg.base.kinds import Kind, Switch


@dataclass(frozen=True)
class Option:
    """A declaration; `option` describes its parts."""

    kind: Kind
    help: str
    default: Any
    shown_default: str | None
    metavar: str | None
    flags: tuple[str, ...]
    is_setting: bool
    name: str = ""

    @property
    def flag(self) -> str:
        """The long flag. That of a switch which is on by default starts with ``--no-``."""
        if self.flags:
            return self.flags[-1]
        turns_off = isinstance(self.kind, Switch) and self.default
        return ("--no-" if turns_off else "--") + self.name.replace("_", "-")

    @property
    def required(self) -> bool:
        return self.default is MISSING

    def is_given(self, value: object) -> bool:
        """Whether a checked value differs from the default."""
        return value is not None if self.default is None else bool(value != self.default)


def option(
    kind: Kind,
    help: str,
    *,
    default: Any = None,
    shown_default: str | None = None,
    metavar: str | None = None,
    flags: tuple[str, ...] = (),
    is_setting: bool = True,
) -> Any:
    """Declare a field of `Options`.

    Parameters
    ----------
    default
        `dataclasses.MISSING` for an option that must be given.
    shown_default
        What ``--help`` says of a default that is chosen from the data.
    metavar, flags
        If they are not to follow from the kind and from the field's name.
    is_setting
        Whether the summary lists it among the settings. A file is never one.
    """
    metavar, is_setting = metavar or kind.metavar, is_setting and not kind.is_file
    declared = Option(kind, help, default, shown_default, metavar, flags, is_setting)
    return field(default=default, metadata={"option": declared})


@dataclass(frozen=True, kw_only=True)
class Options:
    """Checked values. A subclass extends `__post_init__` to refuse options that conflict."""

    def __post_init__(self) -> None:
        for name, each in self.declared().items():
            object.__setattr__(self, name, each.kind.checked(each.flag, getattr(self, name)))

    @classmethod
    def declared(cls) -> dict[str, Option]:
        return dict(_declared(cast(Any, cls)))

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> Self:
        """These options, from values that may hold others too."""
        return cls(**{f.name: values[f.name] for f in fields(cls) if f.name in values})

    def given(self) -> list[Option]:
        """Those that differ from their defaults."""
        return [each for name, each in self.declared().items() if each.is_given(vars(self)[name])]

    def continuing(self, settings: Mapping[str, Any]) -> Self:
        """These options, for resuming a run with these `settings`, perhaps of an earlier release.

        A subclass gives any option that the run's release lacked the value that it had in effect.
        """
        return self

    def settings(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name, each in self.declared().items() if each.is_setting}

    def files(self) -> list[Any]:
        """Every path or image that was given."""
        return [file for each in self.given() for file in each.kind.files(vars(self)[each.name])]


@cache
def _declared(options: Any) -> dict[str, Option]:
    return {f.name: replace(f.metadata["option"], name=f.name) for f in fields(options)}
