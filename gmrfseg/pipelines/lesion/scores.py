"""Scores of the lesions found against the true ones."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmrfseg.io.grid import Grid
from gmrfseg.io.read import read_scan
from gmrfseg.io.scan import Scan
from gmrfseg.pipelines.lesion.lesions import Lesions
from gmrfseg.runs.scores import auc, calibration_error


def score_run(folder: Path, probability: Scan, true: Scan) -> dict[str, Any]:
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


def lesion_scores(found: NDArray[np.bool_], truth: NDArray[np.bool_], grid: Grid) -> dict[str, Any]:
    """Dice, and the scores that count lesions. A lesion is matched if it touches the other map."""
    voxels = np.flatnonzero((found | truth).ravel(order="F"))
    lesions = Lesions.among(voxels, grid)
    found, truth = (mask.ravel(order="F")[voxels] for mask in (found, truth))
    counts, matched = [], []
    for mask in (found, truth):
        labels = lesions.label(mask, smallest_ml=0)
        counts.append(int(labels.max(initial=0)))
        matched.append(len(np.unique(labels[found & truth])) / counts[-1] if counts[-1] else None)
    precision, sensitivity = matched
    # With nothing to find and nothing found, both scores are perfect.
    f1 = 2 / (1 / precision + 1 / sensitivity) if precision and sensitivity else not any(counts)
    sizes = int(found.sum() + truth.sum())
    return {
        "dice": 2 * int((found & truth).sum()) / sizes if sizes else 1.0,
        "lesion_f1": float(f1),
        "lesion_precision": precision,
        "lesion_sensitivity": sensitivity,
        "lesions_found": counts[0],
        "lesions_true": counts[1],
        "found_ml": float(found.sum() * grid.voxel_ml),
        "true_ml": float(truth.sum() * grid.voxel_ml),
    }
