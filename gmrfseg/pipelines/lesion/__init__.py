"""The lesion pipeline: a classifier of white-matter lesions in a FLAIR, and its training."""

from gmrfseg.pipelines.lesion.options import LesionOptions
from gmrfseg.runs.pipeline import BidsUse, Pipeline

PIPELINE = Pipeline(
    "lesion",
    LesionOptions,
    picked_for="a run with --model",
    bids=BidsUse("anat", "FLAIR", "lesion", "flairbrain", offered=("model", "threshold")),
)
