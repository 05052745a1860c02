"""The kinetic pipeline: clusters of voxels that share their rate constants, in dynamic PET."""

from gmrfseg.inference.potts.options import BetaOptions
from gmrfseg.pipelines.kinetic.options import KineticOptions
from gmrfseg.runs.pipeline import BidsUse, Pipeline

PIPELINE = Pipeline(
    "kinetic",
    KineticOptions,
    picked_for="a 4D scan with frame times",
    bids=BidsUse(
        "pet",
        "pet",
        "kinetic",
        "kinetic",
        offered=(
            *("kinetic_model", "blood_volume", "delay", "min_k1", "fwhm", "uniform_clusters"),
            *("classes", "drop_frames", *BetaOptions.declared()),
        ),
    ),
)
