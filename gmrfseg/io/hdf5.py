"""The HDF5 files that gmrfseg writes, each of a named and versioned format."""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gmrfseg.base.errors import InputError
from gmrfseg.io.write import whole_file


@dataclass(frozen=True)
class Format:
    """`version` is the one written, and the last read. `noun` and `example` are for messages."""

    name: str
    version: int
    noun: str
    example: str

    @property
    def attributes(self) -> dict[str, Any]:
        return {"format": self.name, "format_version": self.version}

    def version_of(self, path: Path) -> int:
        with self.open(path) as file:
            return int(attribute(file, "format_version"))

    @contextmanager
    def open(self, path: Path) -> Iterator[h5py.File]:
        """Any damage that the caller meets in the file becomes an `InputError`."""
        if not path.is_file():
            raise InputError(f"{path} does not exist or is no file; give {self.example}.")
        try:
            with h5py.File(path, "r", locking=False) as file:
                if attribute(file, "format") != self.name:
                    raise InputError(f"{path} is no gmrfseg {self.noun}; give {self.example}.")
                if (version := attribute(file, "format_version")) > self.version:
                    raise InputError(
                        f"{path} has format version {version}, and this gmrfseg reads up to "
                        f"{self.version}; upgrade gmrfseg."
                    )
                yield file
        except (OSError, KeyError, TypeError, RuntimeError, json.JSONDecodeError):
            raise InputError(
                f"{path} is cut off, corrupt or not HDF5; copy it again, or make it anew."
            ) from None


@contextmanager
def whole_stream(path: Path) -> Iterator[io.FileIO]:
    """A stream for HDF5 to write, which needs no lock, and becomes `path` if all goes well."""
    with whole_file(path) as temporary, _PatientFile(temporary, "w+") as stream:
        try:
            yield stream
        finally:
            if stream.failure:
                raise stream.failure


class _PatientFile(io.FileIO):
    """It keeps a full disk to itself until the end: HDF5 crashes when it cannot close a file."""

    failure: OSError | None = None

    def write(self, content: Any) -> int:
        rest = whole = memoryview(content).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


def attribute(node: h5py.Group, name: str) -> Any:
    """An attribute as a Python value; netCDF stores a number as an array of one."""
    value = node.attrs.get(name)
    value = value.item() if isinstance(value, np.ndarray | np.generic) else value
    return value.decode() if isinstance(value, bytes) else value
