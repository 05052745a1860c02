"""`gmrfseg.evaluate`: a run's folder against a map of true labels."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import announce
from gmrfseg.io.read import Source, read_scan
from gmrfseg.io.resample import aligned
from gmrfseg.pipelines.registry import pipeline_named
from gmrfseg.runs.folder import read_summary


def evaluate(
    folder: str | os.PathLike[str],
    *,
    truth: Source,
    score_zero: bool = False,
    resample: bool = False,
) -> dict[str, Any]:
    """Score the run in `folder` against true labels, matching its classes to them.

    Parameters
    ----------
    truth
        A label map on the run's grid, as a path or a nibabel image.
    score_zero
        Take label 0 inside the run's mask as a class, rather than as unlabelled. That is always
        so for a truth with a single non-zero label.
    resample
        Resample a truth that lies on another grid, rather than refuse it.

    Returns
    -------
    dict
        What ``gmrfseg evaluate --json`` prints.

    Examples
    --------
    >>> images = gmrfseg.simulate("potts", shape=(40, 30), noise=5)
    >>> _ = gmrfseg.fit(images["scan"], output="run", draws=20)
    >>> gmrfseg.evaluate("run", truth=images["labels"])["mean_dice"] > 0.99
    True
    """
    summary = read_summary(Path(folder))
    names, placed = summary["classes"], summary["inputs"].get("placed", True)
    if not names:
        raise InputError(
            f"{folder} is a run of {summary['pipeline']}, with no classes; give that of a fit."
        )
    if not (Path(folder) / "probseg.nii.gz").exists():
        raise InputError(f"{folder} has no probseg.nii.gz to score; fit it again without --slim.")
    probabilities = replace(read_scan(Path(folder) / "probseg.nii.gz"), placed=placed)
    true = aligned(read_scan(truth, "truth"), probabilities, resample=resample)
    announce(true.findings)
    outputs = pipeline_named(summary["pipeline"]).parts().outputs
    return dict(outputs.score(Path(folder), names, probabilities, true, score_zero))
