"""What may be wrong with the scan that lesions are sought in."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from gmrfseg.base.checks import Check
from gmrfseg.base.findings import Finding, doubt
from gmrfseg.pipelines.lesion.measures import Measures

#: A mass fills most of a cube with this side, in mm, with voxels of at least this brightness.
_MASS_MM, _BRIGHT = 24.0, 0.7

#: The middle of the lateral ventricles in the template, in mm.
_VENTRICLES = np.array([0, -10, 20], np.float32)


def contrast_findings(name: str, contrast: str | None, measures: Measures) -> Iterator[Finding]:
    other = contrast in ("t1", "t2", "pd")
    if other or not _like_a_flair(measures):
        seems = f" It looks like a {str(contrast).upper()}." if other else ""
        yield doubt(
            "wrong_contrast",
            f"{name} lacks the contrast of a FLAIR, with dark CSF and cortex brighter than white "
            f"matter, so the lesions may be wrong; check that it is the intended scan.{seems}",
        )


def _like_a_flair(measures: Measures) -> bool:
    """In a T1 the cortex is darker than white matter, and in a T2 the ventricles are brighter."""
    tissue, placement = measures.tissue, measures.placement
    central = np.abs(placement.positions.T - _VENTRICLES).max(axis=1) < 25
    csf = tissue.values[central & (placement.grey + placement.white < 0.3)]
    return bool(tissue.grey > 0.95 and 2 * np.sum(csf > tissue.bright_grey) <= len(csf))


def _brightest_cube(measures: Measures) -> float:
    """The largest share of any cube that is bright."""
    placement = measures.placement
    bright = (measures.brightness > _BRIGHT) & (placement.grey + placement.white > 0.05)
    strides = np.maximum(np.rint(2 / placement.spacing), 1).astype(int)
    box = placement.lattice.box_of(bright)[:: strides[0], :: strides[1], :: strides[2]]
    widths = 2 * np.rint(_MASS_MM / 2 / (placement.spacing * strides)).astype(int) + 1
    return float(ndimage.uniform_filter(box.astype(np.float32), widths, mode="constant").max())


#: The model knows the lesions of multiple sclerosis, and finds only part of a large mass.
LARGE_MASS = Check(
    "large_mass",
    "doubt",
    _brightest_cube,
    f"A solid bright region is over {_MASS_MM:.0f} mm across, like oedema or a tumour. The model "
    "finds only part of such a mass, so the load is too low; outline it otherwise.",
    most=0.8,
)
