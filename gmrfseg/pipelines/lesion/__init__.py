"""The lesion pipeline: a classifier of white-matter lesions in a FLAIR, and its training."""

from typing import TYPE_CHECKING

from gmrfseg.pipelines.lesion.options import LesionOptions
from gmrfseg.runs.pipeline import BidsUse, Parts, Pipeline

if TYPE_CHECKING:
    from gmrfseg.pipelines.lesion.outputs import LesionOutputs
    from gmrfseg.runs.report.frame import Report


def _parts() -> "Parts[LesionOptions, LesionOutputs]":
    from gmrfseg.pipelines.lesion import build, outputs

    return Parts(outputs.LesionOutputs, (), _report, build.build)


def _report() -> "Report[LesionOutputs]":
    from gmrfseg.pipelines.lesion import report

    return report


PIPELINE = Pipeline(
    "lesion",
    LesionOptions,
    _parts,
    picked_for="a run with --model",
    bids=BidsUse(
        "anat", "FLAIR", "lesion", "flairbrain", offered=("model", "threshold", "template_space")
    ),
)
