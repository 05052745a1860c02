"""How hot loops are compiled, and the scalar functions that they share.

Kernels release the GIL, so that `threads.Team` can run them side by side. Inside them, array
indices are unsigned where speed matters: a signed index costs a wrap-around test, which stops
LLVM from vectorising the loop.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

from gmrfseg.machine.kernel_cache import KernelCache

#: Parameters are doubles, and arrays with a value for each voxel mostly singles.
Array = NDArray[np.float64]
Floats = NDArray[np.float32]
Function = TypeVar("Function", bound=Callable[..., Any])

#: `exp2` stops at this power of two, which keeps squares clear of slow subnormal numbers.
LEAST_POWER = -40

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"nnan", "ninf", "nsz", "contract"},
}
_BARE: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True}


def kernel(function: Function, **options: Any) -> Function:
    """Compile `function` on first use, and cache it on disk if any folder can be written."""
    compiled = numba.njit(**_OPTIONS, **options)(function)
    with suppress(RuntimeError, OSError):
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def in_place(function: Function) -> Function:
    """A kernel that makes no array. It counts no references, and so compiles faster."""
    return kernel(function, _nrt=False)


def is_cached(compiled: Any) -> bool:
    """Whether this kernel will be kept for other processes."""
    return compiled.stats.cache_path is not None


def subkernel(function: Function) -> Function:
    """A part that only kernels call, and that makes no array: it compiles faster, and runs so."""
    return cast(Function, numba.njit(**_OPTIONS, **_BARE)(function))


def fused(function: Function) -> Function:
    """A subkernel that becomes part of its caller, so that its lanes stay in registers."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS, **_BARE)(function))


def inlined(function: Function) -> Function:
    """A part that calls others. Compiled by itself, it would have them all optimised once more."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def compressed(matrix: Any) -> tuple[NDArray[np.uint32], NDArray[np.uint32], NDArray[np.float64]]:
    """A CSR or CSC matrix as kernels take it: the starts of its lines, its indices, its values."""
    starts, indices = (
        a.astype(np.int32, copy=False).view(np.uint32) for a in (matrix.indptr, matrix.indices)
    )
    return starts, indices, matrix.data


@contextmanager
def on_first_compile(callback: Callable[[], None]) -> Iterator[None]:
    """Call `callback` once if a kernel has to be compiled, rather than read from the cache."""

    class FirstCompile(event.Listener):
        called = False

        def on_start(self, _: event.Event) -> None:
            if not self.called:
                self.called = True
                callback()

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", FirstCompile()):
        yield


@kernel
def splitmix64(key: Any, counter: Any) -> np.uint64:
    """Output number `counter` of the SplitMix64 stream seeded with `key` (both uint64).

    Steele, Lea and Flood (2014). Any output is computed directly, so a site's random number does
    not depend on which thread visits it.
    """
    z = key + (counter + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.uint64(z ^ (z >> np.uint64(31)))


@kernel
def uniform(key: Any, counter: Any) -> np.float32:
    """A float32 in (0, 1), from the top 23 bits of `splitmix64`."""
    bits = np.int32(splitmix64(key, counter) >> np.uint64(41))
    return (np.float32(bits) + np.float32(0.5)) * np.float32(2.0**-23)


@kernel
def exp2(x: np.float32) -> np.float32:
    """2 ** x for x <= 0, to a relative error of 3e-7, in operations that vectorise."""
    x = max(x, np.float32(LEAST_POWER))
    whole = np.rint(x)
    power = np.int32((np.int32(whole) + 127) << 23).view(np.float32)
    return np.float32(exp2_near_zero(x - whole) * power)


@fused
def exp2_near_zero(x: Any) -> Any:
    """The minimax polynomial of 2 ** x on [-1/2, 1/2]."""
    p = np.float32(1.3276472e-3) * x + np.float32(9.6755413e-3)
    p = p * x + np.float32(5.5507133e-2)
    p = p * x + np.float32(2.4022120e-1)
    p = p * x + np.float32(6.9314697e-1)
    return p * x + np.float32(1.0000001)


@kernel
def log1p(x: np.float32) -> np.float32:
    """log(1 + x) for x from 0 to 1, to a relative error of 3e-7, in operations that vectorise."""
    s = x / (np.float32(2) + x)
    # The series of 2 atanh(s).
    p = np.float32(2 / 13) * s * s + np.float32(2 / 11)
    p = p * s * s + np.float32(2 / 9)
    p = p * s * s + np.float32(2 / 7)
    p = p * s * s + np.float32(2 / 5)
    p = p * s * s + np.float32(2 / 3)
    return np.float32(s * (p * s * s + np.float32(2)))


@kernel
def log(x: np.float32) -> np.float32:
    """The logarithm of a normal number, to an error of 2e-7 of 1 + its size; it vectorises."""
    bits = np.float32(x).view(np.int32)
    mantissa = np.int32((bits & 0x7FFFFF) | 0x3F800000).view(np.float32)
    halvings = np.float32(np.int32(127 - (bits >> 23)))
    return np.float32(log1p(mantissa - np.float32(1)) - halvings * np.float32(0.69314718))


@kernel
def exponential(key: Any, counter: Any) -> np.float32:
    """A standard exponential variable: minus the logarithm of `uniform`."""
    return -log(uniform(key, counter))
