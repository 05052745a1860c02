"""The gmm pipeline: a Gaussian mixture whose class probabilities vary smoothly in space."""

from typing import TYPE_CHECKING

from gmrfseg.pipelines.gmm.options import GmmOptions
from gmrfseg.runs.pipeline import Parts, Pipeline

if TYPE_CHECKING:
    from gmrfseg.runs.classes import MixtureOutputs
    from gmrfseg.runs.report.frame import Report


def _parts() -> "Parts[GmmOptions, MixtureOutputs]":
    from gmrfseg.pipelines.gmm import build
    from gmrfseg.runs.checks import MIXTURE_CHECKS
    from gmrfseg.runs.classes import MixtureOutputs

    return Parts(MixtureOutputs, MIXTURE_CHECKS, _report, build.build)


def _report() -> "Report[MixtureOutputs]":
    from gmrfseg.pipelines.gmm import report

    return report


PIPELINE = Pipeline("gmm", GmmOptions, _parts, picked_for="an x-y-time cube")
