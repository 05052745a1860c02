"""The gmm pipeline: a Gaussian mixture whose class probabilities vary smoothly in space."""

from gmrfseg.pipelines.gmm.options import GmmOptions
from gmrfseg.runs.pipeline import Pipeline

PIPELINE = Pipeline("gmm", GmmOptions, picked_for="an x-y-time cube")
