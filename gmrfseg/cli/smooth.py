"""``gmrfseg smooth``."""

from functools import partial
from typing import Any

import gmrfseg
from gmrfseg.cli.declared import with_options
from gmrfseg.cli.display import run_and_show
from gmrfseg.cli.options import Output, Overwrite, Quiet, Resume, ScanPath, Strict, Threads
from gmrfseg.inference.mcmc.sampling import Sampling
from gmrfseg.pipelines.smooth.options import SmoothOptions


@with_options(SmoothOptions.declared() | Sampling.declared())
def smooth(
    scan: ScanPath,
    output: Output = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    strict: Strict = False,
    quiet: Quiet = False,
    threads: Threads = None,
    **options: Any,
) -> None:
    """Denoise a scan and fill in its NaN voxels, with an SD for each voxel."""
    call = partial(gmrfseg.smooth, resume=resume, overwrite=overwrite, threads=threads, **options)
    run_and_show(call, scan, output, quiet=quiet, strict=strict)
