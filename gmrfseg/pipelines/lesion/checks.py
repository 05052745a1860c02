"""What may be wrong with the scan that lesions are sought in."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from gmrfseg.base.findings import Finding, doubt
from gmrfseg.pipelines.lesion.features import Features
from gmrfseg.pipelines.lesion.placement import Anatomy
from gmrfseg.runs.outputs import Outputs

#: A mass fills this share of a cube with this side, in mm, with voxels of at least this brightness.
_SOLID, _MASS_MM, _BRIGHT = 0.8, 24.0, 0.7


def contrast_findings(name: str, like_a_flair: bool, contrast: str | None) -> Iterator[Finding]:
    """`contrast` is the one that was recognised."""
    other = contrast in ("t1", "t2", "pd")
    if other or not like_a_flair:
        seems = f" It looks like a {str(contrast).upper()}." if other else ""
        yield doubt(
            "wrong_contrast",
            f"{name} lacks the contrast of a FLAIR, with dark CSF and cortex brighter than white "
            f"matter, so the lesions may be wrong; check that it is the intended scan.{seems}",
        )


def mass_findings(features: Features, anatomy: Anatomy) -> Iterator[Finding]:
    """The model knows the lesions of multiple sclerosis, and finds only part of a large mass."""
    bright = np.zeros(anatomy.lattice.size, bool)
    bright[features.candidates] = features.values["brightness"] > _BRIGHT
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
