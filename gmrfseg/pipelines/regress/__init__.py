"""``regress``: where a cohort's images vary with age, group or other covariates."""

from gmrfseg.pipelines.regress.options import RegressOptions
from gmrfseg.runs.pipeline import Pipeline

PIPELINE = Pipeline("regress", RegressOptions)
