"""``gmrfseg regress``."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import gmrfseg
from gmrfseg.cli.declared import with_options
from gmrfseg.cli.display import run_and_show
from gmrfseg.cli.options import Output, Overwrite, Quiet, Resume, Strict, Threads
from gmrfseg.inference.mcmc.sampling import Sampling
from gmrfseg.pipelines.regress.options import RegressOptions


@with_options(RegressOptions.declared() | Sampling.declared())
def regress(
    manifest: Annotated[
        Path, typer.Argument(help="A table with a row for each image.", readable=False)
    ],
    output: Output = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    strict: Strict = False,
    quiet: Quiet = False,
    threads: Threads = None,
    **options: Any,
) -> None:
    """Map where a cohort's images vary with age, group or other covariates."""
    call = partial(gmrfseg.regress, resume=resume, overwrite=overwrite, threads=threads, **options)
    run_and_show(call, manifest, output, quiet=quiet, strict=strict)
