"""`gmrfseg.evaluate`: a run's folder against a map of true labels."""

import json
import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gmrfseg.errors import InputError
from gmrfseg.io.read import Source, read_scan
from gmrfseg.io.resample import aligned
from gmrfseg.io.scan import Scan
from gmrfseg.results.scores import auc, calibration_error, lesion_scores, score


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
    """
    summary = _read_summary(Path(folder))
    names, placed = summary["classes"], summary["inputs"].get("placed", True)
    if not names:
        raise InputError(
            f"{folder} is a run of {summary['pipeline']}, with no classes; give that of a fit."
        )
    probabilities = replace(read_scan(Path(folder) / "probseg.nii.gz"), placed=placed)
    true = aligned(read_scan(truth, "truth"), probabilities, resample=resample)
    for warning in true.warnings:
        logging.getLogger("gmrfseg").warning(warning)
    if summary["pipeline"] == "lesion":
        return _evaluate_lesions(Path(folder), probabilities, true)
    labels, mask = true.labels(), probabilities.data.any(axis=3)
    scored = labels != 0
    if not (scored & mask).any():
        raise InputError(f"{true.name} has no label inside the run's mask; check both files.")
    if score_zero or np.ptp(labels[scored]) == 0:
        scored |= mask
    scores = score(probabilities.data[scored].T, labels[scored])
    classes = [
        {"name": names[row["index"] - 1] if row["index"] else None} | row
        for row in scores.pop("classes")
    ]
    return scores | {"unlabelled": int((mask & ~scored).sum()), "classes": classes}


def _evaluate_lesions(folder: Path, probability: Scan, true: Scan) -> dict[str, Any]:
    """The lesion class alone, as `dseg` has it: the rest of the brain would flatter any Dice."""
    found, mask = (read_scan(folder / f"{name}.nii.gz").volume() > 0 for name in ("dseg", "mask"))
    truth = true.labels() != 0
    scores = lesion_scores(found, truth, probability.grid)
    chance, present = probability.volume()[mask], truth[mask]
    hits = int((found & truth).sum())
    lesion = {
        "name": "lesion",
        "label": 1,
        "index": 1,
        "dice": scores.pop("dice"),
        "precision": hits / int(found.sum()) if found.any() else None,
        "sensitivity": hits / int(truth.sum()) if truth.any() else None,
        "auc": auc(chance, present),
    }
    top = np.maximum(chance, 1 - chance)
    return {
        "mean_dice": lesion["dice"],
        "accuracy": float((found == truth)[mask | truth].mean()),
        "brier": 2 * float(np.square(chance - present, dtype=np.float64).mean()),
        "calibration_error": calibration_error(top, (chance > 0.5) == present),
        "voxels": int((mask | truth).sum()),
        "outside_mask": int((truth & ~mask).sum()),
        "unlabelled": 0,
        "classes": [lesion],
    } | scores


def _read_summary(folder: Path) -> dict[str, Any]:
    try:
        summary = json.loads((folder / "summary.json").read_text("utf-8"))
        return {key: summary[key] for key in ("classes", "inputs", "pipeline")}
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{folder} holds no summary.json of gmrfseg; give the output folder of a finished run."
        ) from None
