"""``gmrfseg evaluate``."""

import json
from pathlib import Path
from typing import Annotated

import typer

import gmrfseg
from gmrfseg.cli.display import messages_and_progress, print_table
from gmrfseg.cli.options import flag

_PER_CLASS = {"dice": "Dice", "precision": "Precision", "sensitivity": "Sensitivity", "auc": "AUC"}
_OVERALL = {
    "mean_dice": "Mean Dice",
    "accuracy": "Accuracy",
    "brier": "Brier score",
    "calibration_error": "Calibration error",
    "lesion_f1": "Lesion-wise F1",
}


def evaluate(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run.")],
    truth: Annotated[
        Path, typer.Option(metavar="LABELS", help="The true labels, on the same grid.")
    ],
    score_zero: Annotated[
        bool,
        flag("--score-zero", help="Label 0 inside the mask is a class, not unlabelled."),
    ] = False,
    resample: Annotated[
        bool, flag("--resample", help="Resample labels that lie on another grid.")
    ] = False,
    as_json: Annotated[bool, flag("--json", help="Print the scores as JSON.")] = False,
) -> None:
    """Score a run against true labels, matching its classes to them."""
    with messages_and_progress(quiet=True):
        scores = gmrfseg.evaluate(folder, truth=truth, score_zero=score_zero, resample=resample)
    if as_json:
        print(json.dumps(scores, indent=2, allow_nan=False))
        return
    print_table(
        ["Class", "True label", *_PER_CLASS.values()],
        [
            [
                row["name"] or "(no class)",
                str(row["label"]),
                *(_number(row[key]) for key in _PER_CLASS),
            ]
            for row in scores["classes"]
        ],
    )
    for key, title in _OVERALL.items():
        if key in scores:
            print(f"{title:<18} {_number(scores[key])}")
    print(
        f"{scores['voxels']:,} voxels scored; {scores['outside_mask']:,} of them lie outside the "
        f"mask and count as missed. {scores['unlabelled']:,} in the mask have no true label."
    )


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.4f}"
