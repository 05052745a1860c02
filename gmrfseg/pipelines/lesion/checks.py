"""What may be wrong with the scan that lesions are sought in."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from gmrfseg.base.findings import Finding, doubt
from gmrfseg.pipelines.lesion.measures import Measures
from gmrfseg.runs.outputs import Outputs

#: A mass fills this share of a cube with this side, in mm, with voxels of at least this brightness.
_SOLID, _MASS_MM, _BRIGHT = 0.8, 24.0, 0.7

#: The middle of the lateral ventricles in the template, in mm.
_VENTRICLES = np.array([0, -10, 20], np.float32)


def contrast_findings(name: str, measures: Measures) -> Iterator[Finding]:
    contrast = measures.anatomy.contrast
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
    tissue, anatomy = measures.tissue, measures.anatomy
    central = np.abs(anatomy.positions.T - _VENTRICLES).max(axis=1) < 25
    csf = tissue.values[central & (anatomy.grey + anatomy.white < 0.3)]
    return bool(tissue.grey > 0.95 and 2 * np.sum(csf > tissue.bright_grey) <= len(csf))


def mass_findings(measures: Measures) -> Iterator[Finding]:
    """The model knows the lesions of multiple sclerosis, and finds only part of a large mass."""
    anatomy = measures.anatomy
    bright = (measures.brightness > _BRIGHT) & (anatomy.grey + anatomy.white > 0.05)
    strides = np.maximum(np.rint(2 / anatomy.spacing), 1).astype(int)
    box = anatomy.lattice.box_of(bright)[:: strides[0], :: strides[1], :: strides[2]]
    widths = 2 * np.rint(_MASS_MM / 2 / (anatomy.spacing * strides)).astype(int) + 1
    if ndimage.uniform_filter(box.astype(np.float32), widths, mode="constant").max() > _SOLID:
        yield doubt(
            "large_mass",
            f"A solid bright region is over {_MASS_MM:.0f} mm across, like oedema or a tumour. The "
            "model finds only part of such a mass, so the load is too low; outline it otherwise.",
        )


def findings(outputs: Outputs) -> Iterator[Finding]:
    """None: the checks of this pipeline need the whole scan, and run before it samples."""
    return iter(())
