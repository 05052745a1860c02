"""A toy pipeline: each voxel is bright or dark, by a cut that is known only roughly."""

from gmrfseg.runs.pipeline import Parts, Pipeline

from .options import ToyOptions


def _parts():
    from gmrfseg.runs.classes import ClassOutputs

    from . import build, checks

    return Parts(ClassOutputs, checks.CHECKS, _report, build.build)


def _report():
    from . import report

    return report


PIPELINE = Pipeline("toy", ToyOptions, _parts)
