"""The potts pipeline: tissue classes, under a prior that makes neighbouring voxels alike."""

from typing import TYPE_CHECKING

from gmrfseg.inference.potts.options import BetaOptions
from gmrfseg.pipelines.potts.options import PottsOptions
from gmrfseg.runs.pipeline import BidsUse, Parts, Pipeline

if TYPE_CHECKING:
    from gmrfseg.pipelines.potts.outputs import PottsOutputs
    from gmrfseg.runs.report.frame import Report


def _parts() -> "Parts[PottsOptions, PottsOutputs]":
    from gmrfseg.pipelines.potts import build, checks, outputs

    return Parts(outputs.PottsOutputs, checks.CHECKS, _report, build.build)


def _report() -> "Report[PottsOutputs]":
    from gmrfseg.pipelines.potts import report

    return report


PIPELINE = Pipeline(
    "potts",
    PottsOptions,
    _parts,
    picked_for="any other scan",
    bids=BidsUse(
        "anat",
        "T1w",
        "",
        "brain",
        fixed={"contrast": "t1"},
        offered=(
            "bias",
            "bias_smoothness",
            "pv",
            "atlas",
            "use_atlas",
            "template_space",
            *BetaOptions.declared(),
        ),
        extracts_heads=True,
        unpublished=("flair_lesions", "lesion_index", "template_lesion", "lesions"),
    ),
    alike_in_a_cohort=True,
)
