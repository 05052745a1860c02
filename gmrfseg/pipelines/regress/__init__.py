"""``regress``: where a cohort's images vary with age, group or other covariates."""

from typing import TYPE_CHECKING

from gmrfseg.pipelines.regress.options import RegressOptions
from gmrfseg.runs.pipeline import Parts, Pipeline

if TYPE_CHECKING:
    from gmrfseg.pipelines.regress.outputs import RegressOutputs
    from gmrfseg.runs.report.frame import Report


def _parts() -> "Parts[RegressOptions, RegressOutputs]":
    from gmrfseg.pipelines.regress import outputs

    return Parts(outputs.RegressOutputs, [outputs.RegressOutputs.drift], _report)


def _report() -> "Report[RegressOutputs]":
    from gmrfseg.pipelines.regress import report

    return report


PIPELINE = Pipeline("regress", RegressOptions, _parts)
