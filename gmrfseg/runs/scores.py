"""Scores of class probabilities against true labels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

#: The calibration error puts the top class's probability in this many equal bins.
CALIBRATION_BINS = 15


def score(probabilities: NDArray[np.floating], truth: NDArray[np.integer]) -> dict[str, Any]:
    """Score `probabilities` (classes, voxels) against the labels `truth` (voxels,).

    Classes are matched one to one with the labels, for the highest total Dice. A voxel whose
    probabilities are all zero was not segmented: it counts as missed in Dice, accuracy and
    sensitivity, and is left out of the scores of probabilities.
    """
    labels, true = np.unique(truth, return_inverse=True)
    sizes = np.bincount(true)
    segmented = probabilities.any(axis=0)
    probabilities, true = probabilities[:, segmented], true[segmented]
    chosen = probabilities.argmax(axis=0)
    shape = (len(labels), len(probabilities))
    overlap = np.bincount(true * shape[1] + chosen, minlength=np.prod(shape)).reshape(shape)
    dice = 2 * overlap / (sizes[:, None] + overlap.sum(axis=0))
    matched = np.full(len(labels), -1)
    rows, columns = linear_sum_assignment(dice, maximize=True)
    matched[rows] = columns

    classes = []
    for row, k in enumerate(matched.tolist()):
        hits, found = (overlap[row, k], overlap[:, k].sum()) if k >= 0 else (0, 0)
        classes.append(
            {
                "label": int(labels[row]),
                "index": k + 1 if k >= 0 else None,
                "dice": float(2 * hits / (sizes[row] + found)),
                "precision": float(hits / found) if found else None,
                "sensitivity": float(hits / sizes[row]),
                "auc": auc(probabilities[k], true == row) if k >= 0 else None,
            }
        )
    target = matched[true]
    of_truth = np.where(target >= 0, probabilities[target, np.arange(len(target))], 0)
    errors = np.square(probabilities, dtype=np.float64).sum(axis=0) - 2 * of_truth + 1
    return {
        "mean_dice": float(dice[rows, columns].sum() / len(labels)),
        "accuracy": float((chosen == target).sum() / len(truth)),
        "brier": max(float(errors.mean()), 0.0),
        "calibration_error": calibration_error(probabilities.max(axis=0), chosen == target),
        "voxels": len(truth),
        "outside_mask": int((~segmented).sum()),
        "classes": classes,
    }


def auc(values: NDArray[np.floating], positive: NDArray[np.bool_]) -> float | None:
    """The chance that a positive voxel has a higher value than a negative one; ties count half."""
    if positive.all() or not positive.any():
        return None
    negatives, positives = np.sort(values[~positive]), np.sort(values[positive])
    below = np.searchsorted(negatives, positives) + np.searchsorted(negatives, positives, "right")
    return float(below.mean() / (2 * len(negatives)))


def calibration_error(confidence: NDArray[np.floating], correct: NDArray[np.bool_]) -> float:
    """The gap between confidence and accuracy in each bin, averaged over the voxels."""
    bins = np.minimum((confidence * CALIBRATION_BINS).astype(int), CALIBRATION_BINS - 1)
    return float(np.abs(np.bincount(bins, confidence - correct)).sum() / len(confidence))
