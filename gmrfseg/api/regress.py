"""`gmrfseg.regress`: from a manifest and a formula to maps of each term's effect."""

import os
from collections.abc import Callable
from pathlib import Path

from gmrfseg.inference.mcmc.sampling import Sampling
from gmrfseg.io.read import Source
from gmrfseg.pipelines.regress import PIPELINE
from gmrfseg.pipelines.regress.build import build
from gmrfseg.pipelines.regress.options import FamilyName, RegressOptions
from gmrfseg.pipelines.regress.outputs import RegressOutputs
from gmrfseg.pipelines.regress.plan import Plan
from gmrfseg.pipelines.regress.record import RegressSettings
from gmrfseg.runs.result import Result
from gmrfseg.runs.run import Run


def regress(
    manifest: str | os.PathLike[str],
    *,
    formula: str,
    output: str | os.PathLike[str] | None = None,
    family: FamilyName = "gaussian",
    mask: Source | None = None,
    time: str | None = None,
    subject: str | None = None,
    resample: bool = False,
    chains: int = Sampling.chains,
    warmup: int | None = None,
    draws: int | None = None,
    seed: int = Sampling.seed,
    threads: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
) -> Result:
    """Regress a cohort's images on its covariates, with a smooth map for each coefficient.

    Parameters
    ----------
    manifest
        A table with a row for each image. All images lie on one grid.
    formula
        Such as ``"image ~ age + group + age:group"``, in the manifest's columns. ``s(COLUMN)`` is
        a smooth function of the images in that column.
    family
        ``"gaussian"`` for measurements, ``"binomial"`` for masks, or ``"poisson"`` for counts.
    mask
        By default, the voxels that vary between scans, or lie among the events.
    time, subject
        The columns that order repeated scans, whose errors may then correlate from one of a
        subject's visits to the next.
    output, resample, chains, warmup, draws, seed, threads, resume, overwrite, progress
        As for `gmrfseg.fit`.

    Returns
    -------
    Result
        With ``images["age_mean"]``, ``"age_sd"`` and ``"age_ppos"``, and ``tables["terms"]``.

    Raises
    ------
    InputError
        For bad input, with the row or term named, before any sampling or any file is written.

    Examples
    --------
    With a table ``ages.tsv`` whose columns are ``image`` and ``age``:

    >>> result = gmrfseg.regress("ages.tsv", formula="image ~ age", draws=20)
    >>> [row["term"] for row in result.tables["terms"]]
    ['Intercept', 'age']
    >>> effect = result.images["age_mean"]
    """
    sampling, options = Sampling.among(locals()), RegressOptions.among(locals())
    run = Run.checked(sampling, threads, output, resume, overwrite, progress)
    plan = Plan.read(Path(manifest), options, progress)
    if earlier := run.earlier("regress"):
        plan = plan.continuing(RegressSettings.read(earlier.settings))
    run = run.writing(RegressOutputs, plan.settings.stored(), [*plan.files, *options.files()])
    with run.sampled(
        RegressOutputs, options, lambda: build(plan, mask, sampling.first_warmup)
    ) as posterior:
        return run.finish(posterior, PIPELINE)
