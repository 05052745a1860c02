"""The warps and the bias field that define the features of model files of versions 1 and 2.

Those were trained under warps to the scan's intensities, and lose Dice under the anatomy's. The
warp and the field of version 1 also serve a run that a release began.
"""

from itertools import product

import numpy as np
import SimpleITK as sitk  # noqa: N813
from numpy.typing import NDArray
from scipy import ndimage

from gmrfseg.anatomy.atlases.deformation import deform_atlas
from gmrfseg.anatomy.atlases.matching import Coarse
from gmrfseg.anatomy.foreground import Mask
from gmrfseg.anatomy.frame import Frame
from gmrfseg.anatomy.itk import itk_image, one_thread
from gmrfseg.anatomy.recognition import Recognition
from gmrfseg.anatomy.template import template
from gmrfseg.inference.lattice import Lattice
from gmrfseg.io.grid import Affine, transformed
from gmrfseg.io.scan import Scan
from gmrfseg.io.volume import Volume
from gmrfseg.machine.kernels import Floats
from gmrfseg.machine.threads import Team

#: The atlas's warp sees nothing brighter than this quantile of the brain, and so no lesion.
_BRIGHTEST = 0.9

#: For each level of the demons, by how much the images shrink, and the number of iterations.
_LEVELS = ((4, 30), (2, 30), (1, 8))

#: The displacements are smoothed by this many of a level's voxels.
_STIFFNESS = 1.5

_POWERS = [powers for powers in product(range(4), repeat=3) if sum(powers) <= 3]
_BIAS_SITES = 50_000

#: Voxels this many robust SDs from the fitted field have no say in it.
_TUKEY_SDS = 3.0

#: The brain's centre and radius in the template, in mm.
_CENTRE, _RADIUS = np.array([[0], [-20], [12]], np.float32), np.float32(80)


def atlas_positions(
    scan: Scan, mask: Mask, recognition: Recognition, points: Floats, team: Team
) -> tuple[Floats, Affine]:
    """The places in the atlas of `points` (sites, 3), as (3, sites); and the way back, affinely."""
    values, brain, affine = Frame.of(scan, mask)
    values = np.minimum(values, np.quantile(values[brain], _BRIGHTEST), dtype=np.float32)
    warp = deform_atlas(recognition.pose, Coarse.of(values, brain, affine, 2.0), team).to_atlas
    return np.ascontiguousarray(warp(points, team).T), warp.inverse().affine


def template_positions(values: Floats, lattice: Lattice, to_mm: Affine, to_scan: Affine) -> Floats:
    """Each site's place in the template, (3, sites), for a FLAIR whose CSF is about zero.

    Both images are reduced to how much of each voxel is tissue rather than CSF, so that lesions
    cannot pull the template. `to_mm` is the affine of the lattice's box.
    """
    points = transformed(np.linalg.inv(to_scan), transformed(to_mm, lattice.places()))
    shifts = _demons(Volume(lattice.box_of(values), to_mm), to_scan)
    return points + np.array([each.at(points) for each in shifts]) if shifts else points


def _demons(brain: Volume, to_scan: Affine) -> list[Volume]:
    """The displacement along each axis of the template that refines the affine `to_scan`."""
    grey, white = template("gm_template"), template("wm_template")
    blurred = Volume(ndimage.gaussian_filter(brain.data, 0.8 / brain.spacing), brain.affine)
    moved = blurred.resampled(white.data.shape, to_scan @ white.affine)
    level = np.median(moved[white.data > 0.9])
    if level <= 0:
        return []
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
    return [Volume(shift, white.affine) for shift in shifts]


def bias_field(values: Floats, positions: Floats, grey: Floats, usable: NDArray[np.intp]) -> Floats:
    """The exponential of a cubic, fitted beside the contrast between grey and white matter."""
    places = (positions - _CENTRE) / _RADIUS
    if len(usable) < 10 * len(_POWERS):
        return np.ones_like(values)
    some = usable[:: -(-len(usable) // _BIAS_SITES)]
    monomials = [np.prod(places[:, some].T ** np.array(powers), axis=1) for powers in _POWERS]
    design, logs = np.column_stack([*monomials, grey[some]]), np.log(values[some])
    residuals = logs - np.median(logs)
    for _ in range(8):
        reach = _TUKEY_SDS * max(1.4826 * np.median(np.abs(residuals)), 1e-3)
        weighted = design.T * np.maximum(1 - (residuals / reach) ** 2, 0) ** 2
        fitted = np.linalg.solve(weighted @ design + np.eye(len(weighted)), weighted @ logs)
        residuals = logs - design @ fitted
    x, y, z = ([1, p, p * p, p * p * p] for p in places)
    terms = zip(fitted[:-1].astype(np.float32), _POWERS, strict=True)
    return np.asarray(np.exp(np.clip(sum(c * x[i] * y[j] * z[k] for c, (i, j, k) in terms), -2, 2)))
