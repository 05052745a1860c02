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
from isal import isal_zlib
from numpy.typing import NDArray

from gmrfseg.base.errors import InputError
from gmrfseg.machine.threads import Team

_CHUNK_VALUES = 2**17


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
def hdf5_stream(path: Path) -> Iterator["PatientFile"]:
    """A stream for HDF5 to write, which needs no lock."""
    with PatientFile(path, "w+") as stream:
        try:
            yield stream
        finally:
            stream.check()


class PatientFile(io.FileIO):
    """It keeps a full disk to itself until the end: HDF5 crashes when it cannot close a file."""

    failure: OSError | None = None

    def check(self) -> None:
        """Raise any failure so far. HDF5 must not have the file open."""
        if self.failure:
            raise self.failure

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


def compressed_layout(values: NDArray[Any]) -> dict[str, Any]:
    """The arguments of a dataset that `fill_compressed` can fill."""
    chunks, room = list[int](), _CHUNK_VALUES
    for length in reversed(values.shape):
        parts = -(-length // max(room, 1))
        chunks.insert(0, -(-length // parts))
        room //= length
    return {"chunks": tuple(chunks), "shuffle": True, "compression": "gzip", "compression_opts": 1}


def fill_compressed(dataset: h5py.Dataset, values: NDArray[Any], threads: int) -> None:
    """As HDF5's own filters would, but several times faster, and without holding the GIL."""
    shape, places = dataset.chunks, list(dataset.iter_chunks())

    def compressed(where: tuple[slice, ...]) -> bytes:
        part, chunk = values[where], np.zeros(shape, values.dtype)
        chunk[tuple(map(slice, part.shape))] = part
        shuffled = np.stack(list(chunk.view(np.uint8).reshape(chunk.size, -1).T))
        return isal_zlib.compress(shuffled.data, 1)

    with Team(min(threads, len(places))) as team:
        for where, content in zip(places, team.map(compressed, places), strict=True):
            dataset.id.write_direct_chunk(tuple(axis.start for axis in where), content)
