"""Compiled kernels on the disk, in the folder that numba chooses.

numba's own cache is unsafe here in three ways. It knows a kernel by its own file, though the code
holds the kernels and constants of others. It numbers its files through a shared index, so jobs on
unlike CPUs can swap their code. And it ends the run on a full disk.
"""

import hashlib
import os
import pickle
import sys
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


@cache
def source_digest() -> str:
    """That of all the package's code, and of the compiler's version."""
    digest = hashlib.sha256(f"{numba.__version__} {llvmlite.__version__}".encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


_NumbaCache: Any = FunctionCache


class KernelCache(_NumbaCache):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file: Any = _Files(Path(self.cache_path), function)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


class _Files:
    """One kernel's code: a folder for each kind of CPU, and in it a file for each signature.

    A file starts with a hash of its key and its content, so a stale or damaged one is not used.
    """

    def __init__(self, folder: Path, function: Any) -> None:
        self._folder, self._name = folder, f"{function.__module__}.{function.__name__}"

    def load(self, key: tuple[Any, ...]) -> Any:
        with suppress(OSError):
            seal, _, content = self._path(key).read_bytes().partition(b"\n")
            if seal == _seal(key, content):
                return pickle.loads(content)
        return None

    def save(self, key: tuple[Any, ...], data: Any) -> None:
        path, content = self._path(key), dumps(data)
        path.parent.mkdir(exist_ok=True)
        temporary = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
        try:
            temporary.write_bytes(_seal(key, content) + b"\n" + content)
            os.replace(temporary, path)
        finally:
            temporary.unlink(missing_ok=True)

    def flush(self) -> None:
        """Nothing is stale that `load` would use."""

    def _path(self, key: tuple[Any, ...]) -> Path:
        signature, processor, code = key
        own = _short(repr((signature, code[1:], sys.implementation.cache_tag)))
        return self._folder / f"cpu-{_short(repr(processor))}" / f"{self._name}-{own}.nbc"


def _seal(key: tuple[Any, ...], content: bytes) -> bytes:
    return hashlib.sha256(f"{source_digest()} {key!r}".encode() + content).hexdigest().encode()


def _short(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]
