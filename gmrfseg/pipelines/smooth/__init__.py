"""``smooth``: a scan without its noise, and with its gaps filled in."""

from typing import TYPE_CHECKING

from gmrfseg.pipelines.smooth.options import SmoothOptions
from gmrfseg.runs.pipeline import Parts, Pipeline

if TYPE_CHECKING:
    from gmrfseg.pipelines.smooth.outputs import SmoothOutputs
    from gmrfseg.runs.report.frame import Report


def _parts() -> "Parts[SmoothOptions, SmoothOutputs]":
    from gmrfseg.pipelines.smooth import outputs

    return Parts(outputs.SmoothOutputs, [outputs.SmoothOutputs.drift], _report)


def _report() -> "Report[SmoothOutputs]":
    from gmrfseg.pipelines.smooth import report

    return report


PIPELINE = Pipeline("smooth", SmoothOptions, _parts)
