"""`gmrfseg.regress`: from a manifest and a formula to maps of each term's effect."""

import os
from collections.abc import Callable
from pathlib import Path

from gmrfseg.errors import InputError
from gmrfseg.io.read import Source
from gmrfseg.io.table import read_table
from gmrfseg.job import Job
from gmrfseg.pipelines.regress.build import Plan, build
from gmrfseg.pipelines.regress.design import Design, file_stems
from gmrfseg.pipelines.regress.formula import Formula
from gmrfseg.pipelines.regress.images import Cohort
from gmrfseg.pipelines.regress.manifest import find_series, image_paths, repeats
from gmrfseg.results.result import Result
from gmrfseg.running import computing
from gmrfseg.settings import Family, Sampling, check_choice


def regress(
    manifest: str | os.PathLike[str],
    *,
    formula: str,
    output: str | os.PathLike[str] | None = None,
    family: Family = "gaussian",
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
        The columns that order repeated scans, whose errors are then AR(1) within each subject.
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
    """
    sampling = Sampling(chains=chains, warmup=warmup, draws=draws, seed=seed)
    job = Job.checked(sampling, threads, output, resume, overwrite, progress)
    check_choice("--family", family, Family)
    parsed = Formula.parse(formula)
    _check_options(parsed, family, time, subject)
    table = read_table(Path(manifest), [parsed.response])
    responses, *covariates = (image_paths(table, c) for c in (parsed.response, *parsed.splines))
    design, series = Design.build(parsed, table), find_series(table, time, subject)
    if family == "gaussian" and len(table) == len(design.labels):
        raise InputError(
            f"{manifest} has as many rows as coefficients, which leaves none to show the noise; "
            "add scans, or for a single one use gmrfseg smooth."
        )
    splines = [f"s({column})" for column in parsed.splines]
    settings = {"formula": parsed.text, "family": family, "time": time, "subject": subject}
    described = {"terms": file_stems(design.names + splines), "columns": design.labels + splines}
    plan = Plan(
        Cohort(table, family, responses, covariates, resample, progress or (lambda *_: None)),
        design,
        series,
        parsed.splines,
        settings | described | {"scans": len(table), "resample": resample},
        [*design.warnings(), *series.warnings, *repeats(table, responses)],
    )
    inputs = [manifest, mask, *responses, *(path for paths in covariates for path in paths)]
    job = job.writing("regress", inputs, described["terms"])
    with computing():
        model, study = build(plan, mask, sampling.first_warmup)
        with job.claim(model):
            posterior = job.sample(model, study)
            del model
            return job.finish(posterior)


def _check_options(formula: Formula, family: Family, time: str | None, subject: str | None) -> None:
    if formula.splines and family == "gaussian":
        raise InputError(
            f"The term s({formula.splines[0]}) needs --family poisson or binomial; for a curve in "
            "a column of numbers, write poly(COLUMN, 2)."
        )
    if time is not None and family != "gaussian":
        raise InputError(f"--family {family} has no AR(1) errors; leave out --time.")
    if subject is not None and time is None:
        raise InputError("--subject groups scans over time; name the column of times with --time.")
