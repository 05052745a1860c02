"""``smooth``: a scan without its noise, and with its gaps filled in."""

from gmrfseg.pipelines.smooth.options import SmoothOptions
from gmrfseg.runs.pipeline import Pipeline

PIPELINE = Pipeline("smooth", SmoothOptions)
