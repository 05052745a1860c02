"""A toy pipeline: each voxel is bright or dark, by a cut that is known only roughly."""

from gmrfseg.runs.pipeline import Pipeline

from .options import ToyOptions

PIPELINE = Pipeline("toy", ToyOptions)
