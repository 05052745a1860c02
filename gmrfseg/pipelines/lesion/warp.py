"""Deformable registration of a FLAIR, which above all fits the template's ventricles to the scan's.

Both images are reduced to how much of each voxel is tissue rather than CSF. Lesions are then no
brighter than other tissue, and cannot pull the template. The features of a model file are defined
by this warp.
"""

from dataclasses import dataclass

import numpy as np
import SimpleITK as sitk  # noqa: N813
from scipy import ndimage

from gmrfseg.anatomy.itk import itk_image, one_thread
from gmrfseg.anatomy.registration import template
from gmrfseg.anatomy.volume import Volume
from gmrfseg.io.grid import Affine, transformed
from gmrfseg.machine.kernels import Floats

#: For each level of the demons, by how much the images shrink, and the number of iterations.
_LEVELS = ((4, 30), (2, 30), (1, 8))

#: The displacements are smoothed by this many of a level's voxels.
_STIFFNESS = 1.5


@dataclass(frozen=True, eq=False)
class Warp:
    """Scan mm to template mm: an affine map, and then a displacement along each axis."""

    to_template: Affine
    shifts: tuple[Volume, ...] = ()

    def __call__(self, points: Floats) -> Floats:
        """Move `points` (3, n)."""
        points = transformed(self.to_template, points)
        return points + np.array([s.at(points) for s in self.shifts]) if self.shifts else points


def deform(brain: Volume, to_scan: Affine) -> Warp:
    """Refine the affine `to_scan` for a FLAIR whose CSF and background are about zero."""
    to_template = np.asarray(np.linalg.inv(to_scan), np.float64)
    grey, white = template("gm_template"), template("wm_template")
    blurred = Volume(ndimage.gaussian_filter(brain.data, 0.8 / brain.spacing), brain.affine)
    moved = blurred.resampled(white.data.shape, to_scan @ white.affine)
    level = np.median(moved[white.data > 0.9])
    if level <= 0:
        return Warp(to_template)
    images = [
        itk_image(Volume(np.clip(tissue, 0, 1), white.affine))
        for tissue in (moved / level, grey.data + white.data)
    ]
    with one_thread():
        field = sitk.Image([1, 1, 1], sitk.sitkVectorFloat64)
        for shrink, iterations in _LEVELS:
            fixed, moving = (sitk.BinShrink(image, [shrink] * 3) for image in images)
            demons = sitk.FastSymmetricForcesDemonsRegistrationFilter()
            demons.SetNumberOfIterations(iterations)
            demons.SetStandardDeviations(_STIFFNESS)
            demons.SetMaximumRMSError(0)
            start = sitk.Resample(field, fixed, useNearestNeighborExtrapolator=True)
            field = demons.Execute(fixed, moving, start)
    shifts = sitk.GetArrayFromImage(field).T.astype(np.float32, order="C")
    return Warp(to_template, tuple(Volume(shift, white.affine) for shift in shifts))
