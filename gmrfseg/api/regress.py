"""`gmrfseg.regress`: from a manifest and a formula to maps of each term's effect."""

import os
from collections.abc import Callable
from pathlib import Path

from gmrfseg.base.findings import announce
from gmrfseg.inference.mcmc.sampling import Sampling
from gmrfseg.io.read import Source
from gmrfseg.io.table import read_table
from gmrfseg.pipelines.regress import PIPELINE
from gmrfseg.pipelines.regress.build import build
from gmrfseg.pipelines.regress.effects import Effects, holds_numbers
from gmrfseg.pipelines.regress.effects_result import EffectsResult
from gmrfseg.pipelines.regress.formula import Formula
from gmrfseg.pipelines.regress.options import FamilyName, RegressOptions
from gmrfseg.pipelines.regress.outputs import RegressOutputs
from gmrfseg.pipelines.regress.plan import Plan
from gmrfseg.pipelines.regress.record import RegressSettings
from gmrfseg.pipelines.regress.selection import Selection
from gmrfseg.runs.result import Result, findings_of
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
    keep_doubtful: bool = False,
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
        A table with a row for each image, such as the ``group.tsv`` of `gmrfseg.batch`. All images
        lie on one grid.
    formula
        Such as ``"image ~ age + group + age:group"``, in the manifest's columns. ``s(COLUMN)`` is
        a smooth function of the images in that column. With a column of numbers before ``~``, the
        result has no images, and ``tables["terms"]`` is from ordinary least squares.
    family
        ``"gaussian"`` for measurements, ``"binomial"`` for masks, or ``"poisson"`` for counts.
    mask
        By default, the voxels that vary between scans, or lie among the events; for ``gm_map`` and
        ``wm_map``, those that hold that tissue.
    keep_doubtful
        Of a ``group.tsv``, also take the scans that have a doubt.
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
    parsed = Formula.parse(options.formula)
    # A group's table is known by its own columns, so that a missing response is named.
    table = read_table(Path(manifest), [parsed.response], or_else=["doubts"])
    selection = Selection.of(table, parsed.response, keep_doubtful=options.keep_doubtful)
    if holds_numbers(selection.table, parsed.response):
        result = EffectsResult(Effects.fit(parsed, selection, options), selection, options)
        if output is not None:
            result.save(output, overwrite=overwrite or resume)
        announce(findings_of(result))
        return result
    plan = Plan.of(parsed, selection, options, progress)
    if earlier := run.earlier("regress"):
        plan = plan.continuing(RegressSettings.read(earlier.settings))
    run = run.writing(RegressOutputs, plan.settings.stored(), [*plan.files, *options.files()])
    with run.sampled(
        RegressOutputs, options, lambda: build(plan, mask, sampling.first_warmup)
    ) as posterior:
        return run.finish(posterior, PIPELINE)
