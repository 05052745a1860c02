"""The kinds of value that an option can take, each with its check."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any, ClassVar, get_args

from gmrfseg.base.errors import InputError


class Kind:
    """Any text, unless a subclass says otherwise."""

    #: Whether values name files: those are a run's inputs, where all others are its settings.
    is_file: ClassVar[bool] = False

    #: What stands for the value in ``--help``.
    metavar: ClassVar[str | None] = "TEXT"

    @property
    def typed_as(self) -> Any:
        """The type that the command line parses."""
        return str

    def from_typed(self, flag: str, value: Any) -> Any:
        """A value of the type `typed_as`, as the Python functions take it."""
        return value

    def checked(self, flag: str, value: Any) -> Any:
        """`value` in its standard form. One that is not of this kind is refused."""
        return value

    def files(self, value: Any) -> list[Any]:
        """The files or images in a checked value."""
        return []


class Text(Kind):
    pass


class Words(Kind):
    """Any number of names. The flag is repeated for each."""

    @property
    def typed_as(self) -> Any:
        return list[str]

    def checked(self, flag: str, value: Any) -> Any:
        return tuple(map(str, _each(value)))


class Switch(Kind):
    """On or off. The flag takes no value, and turns the default round."""

    # Without an empty one, some versions of Typer show ``<bool>``, as if it took a value.
    metavar = ""

    @property
    def typed_as(self) -> Any:
        return bool

    def checked(self, flag: str, value: Any) -> Any:
        if isinstance(value, str):
            raise InputError(f"{flag} is {value!r}; give yes or no, or in Python, True or False.")
        return value


@dataclass(frozen=True)
class Number(Kind):
    low: float
    high: float = math.inf
    metavar = "X"

    @property
    def typed_as(self) -> Any:
        return float

    def checked(self, flag: str, value: Any) -> Any:
        check_number(flag, value, self.low, self.high)
        return value


class Whole(Number):
    metavar = "N"

    @property
    def typed_as(self) -> Any:
        return int

    def checked(self, flag: str, value: Any) -> Any:
        check_whole(flag, value, self.low, self.high)
        return value


class Wholes(Whole):
    """Any number of whole numbers. The flag is repeated for each."""

    @property
    def typed_as(self) -> Any:
        return list[int]

    def checked(self, flag: str, value: Any) -> Any:
        return tuple(sorted({int(Whole.checked(self, flag, each)) for each in _each(value)}))


class WholeOrAuto(Whole):
    metavar = "N|auto"

    @property
    def typed_as(self) -> Any:
        return str

    def from_typed(self, flag: str, value: Any) -> Any:
        try:
            return value if value == "auto" else int(value)
        except ValueError:
            raise InputError(f"{flag} is {value!r}; give a whole number, or auto.") from None

    def checked(self, flag: str, value: Any) -> Any:
        return value if value == "auto" else super().checked(flag, value)


@dataclass(frozen=True)
class Choice(Kind):
    """One of the words in the Literal type `choices`."""

    choices: Any
    metavar = None

    @property
    def typed_as(self) -> Any:
        return self.choices

    def checked(self, flag: str, value: Any) -> Any:
        check_choice(flag, value, self.choices)
        return value


@dataclass(frozen=True)
class File(Kind):
    """A path. If it is that of an `image`, Python may give a nibabel image instead."""

    image: bool = True
    is_file = True
    metavar = "FILE"

    @property
    def typed_as(self) -> Any:
        return Path

    def checked(self, flag: str, value: Any) -> Any:
        if not self.image and not isinstance(value, str | os.PathLike | None):
            raise InputError(f"{flag} is of type {type(value).__name__}; give a path.")
        return value

    def files(self, value: Any) -> list[Any]:
        return [] if value is None else [value]


class Files(File):
    """Any number of files. The flag is repeated for each."""

    @property
    def typed_as(self) -> Any:
        return list[Path]

    def checked(self, flag: str, value: Any) -> Any:
        if value is None:
            return ()
        if isinstance(value, str) or not isinstance(value, Sequence):
            if self.image:
                raise InputError(f"{flag} is a single image; give a list of them.")
            value = [value]
        return tuple(File.checked(self, flag, each) for each in value)

    def files(self, value: Any) -> list[Any]:
        return list(value)


class NamedFiles(File):
    """Files by name: a mapping, or a flag that is repeated with ``NAME=FILE``."""

    metavar = "NAME=FILE"

    @property
    def typed_as(self) -> Any:
        return list[str]

    def from_typed(self, flag: str, value: Any) -> Any:
        files: dict[str, Path] = {}
        for pair in value:
            name, file = self.split(flag, pair)
            if name in files:
                raise InputError(f"{flag} names {name} twice; give each name one file.")
            files[name] = Path(file).expanduser()
        return files

    @staticmethod
    def split(flag: str, pair: str) -> tuple[str, str]:
        # The name may begin with "=", and the path may hold one.
        rest, _, file = pair[1:].partition("=")
        if not file:
            raise InputError(f"{flag} is {pair!r}; write it as NAME=FILE, such as GM=grey.nii.gz.")
        return pair[:1] + rest, file

    def checked(self, flag: str, value: Any) -> Any:
        if value and not isinstance(value, Mapping):
            raise InputError(f"{flag} is {value!r}; give a name for each file.")
        return value or None

    def files(self, value: Any) -> list[Any]:
        return list(value.values()) if value else []


def _each(value: Any) -> list[Any]:
    """The values of a repeatable option, which Python may also give as a single one."""
    values = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return [each for each in values if each is not None]


def check_number(option: str, value: object, low: float, high: float = math.inf) -> None:
    """Refuse a value that is given, but is no finite number from `low` to `high`."""
    if value is None:
        return
    if not isinstance(value, Real) or not (math.isfinite(value) and low <= float(value) <= high):
        span = f"of at least {low:g}" if math.isinf(high) else f"from {low:g} to {high:g}"
        raise InputError(f"{option} is {value!r}; give a number {span}.")


def check_whole(option: str, value: object, low: float, high: float = math.inf) -> None:
    if value is not None and not isinstance(value, Integral):
        raise InputError(f"{option} is {value!r}; give a whole number.")
    check_number(option, value, low, high)


def check_choice(option: str, value: object, choices: object) -> None:
    """Refuse a value that is given, but is not in the Literal type `choices`."""
    if value is not None and value not in get_args(choices):
        raise InputError(f"{option} is {value!r}; give {' or '.join(get_args(choices))}.")
