"""On a first run, another process compiles the sampler while this one compiles the registration.

numba compiles one function at a time in a process. The two meet in its cache on the disk.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from gmrfseg.inference.potts.tiles import update_tiles
from gmrfseg.machine.kernels import is_cached, on_first_compile

#: A short fit of noise in 3D calls the kernels that a brain needs. It never stops to tidy up.
_FIT = """
import gc, os
gc.disable()
import gmrfseg, nibabel, numpy
values = numpy.random.default_rng(0).uniform(1, 2, (12, 12, 12)).astype("f4")
gmrfseg.fit(nibabel.Nifti1Image(values, numpy.eye(4)), chains=1, warmup=0, draws=1, threads=1)
os._exit(0)
"""


@contextmanager
def precompiling(threads: int) -> Iterator[None]:
    """Start that process if anything is compiled within, and wait for it at the end.

    If it fails, this one compiles the sampler later, as it would have anyway.
    """
    helpers: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        if threads > 1 and is_cached(update_tiles):
            with suppress(OSError):
                quiet = subprocess.DEVNULL
                helper = subprocess.Popen(
                    [sys.executable, "-P", "-c", _FIT], stdin=quiet, stdout=quiet, stderr=quiet
                )
                helpers.append(stack.enter_context(helper))

    with ExitStack() as stack, on_first_compile(start):
        try:
            yield
        except BaseException:
            for helper in helpers:
                helper.kill()
            raise
