"""The potts pipeline: tissue classes, under a prior that makes neighbouring voxels alike."""

from gmrfseg.inference.potts.options import BetaOptions
from gmrfseg.pipelines.potts.options import PottsOptions
from gmrfseg.runs.pipeline import BidsUse, Pipeline

PIPELINE = Pipeline(
    "potts",
    PottsOptions,
    picked_for="any other scan",
    bids=BidsUse(
        "anat",
        "T1w",
        "",
        "brain",
        fixed={"contrast": "t1"},
        offered=("bias", "bias_smoothness", "pv", "atlas", "use_atlas", *BetaOptions.declared()),
        extracts_heads=True,
    ),
    alike_in_a_cohort=True,
)
