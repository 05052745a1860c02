"""``gmrfseg fit``."""

from functools import partial
from typing import Any

from gmrfseg.cli.declared import with_options
from gmrfseg.cli.display import run_and_show
from gmrfseg.cli.options import Output, Overwrite, Quiet, Resume, ScanPath, Strict, Threads
from gmrfseg.pipelines.registry import FIT_OPTIONS


@with_options(FIT_OPTIONS)
def fit(
    scan: ScanPath,
    output: Output = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    strict: Strict = False,
    quiet: Quiet = False,
    threads: Threads = None,
    **options: Any,
) -> None:
    """Segment a scan: probability and uncertainty maps, volumes, and a report."""
    from gmrfseg.api.fit import fit_once  # It loads the numerical libraries.

    call = partial(fit_once, resume=resume, overwrite=overwrite, threads=threads, **options)
    run_and_show(call, scan, output, quiet=quiet, strict=strict)
