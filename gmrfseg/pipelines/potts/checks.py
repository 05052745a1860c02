"""What may be wrong with a potts result."""

from collections.abc import Iterator

from gmrfseg.base.findings import Finding
from gmrfseg.pipelines.potts.outputs import PottsOutputs
from gmrfseg.runs.checks import bounds_reached, gaussian_classes
from gmrfseg.runs.posterior import Study

#: Human brains, from a newborn's up, and with some of the head left on.
_BRAIN_ML = (250, 2600)


def findings(outputs: PottsOutputs) -> Iterator[Finding]:
    yield from bounds_reached(outputs.posterior, anatomy=_is_a_brain(outputs.study))
    yield from gaussian_classes(outputs.posterior)


def _is_a_brain(study: Study) -> bool:
    """Whether the classes are named as its tissues, or the mask is a volume of its size."""
    volume = len(study.voxels) * study.grid.voxel_ml
    sized = min(study.grid.shape) > 1 and _BRAIN_ML[0] < volume < _BRAIN_ML[1]
    return bool(study.settings["contrast"]) or sized
