"""Folded cortex of a known thickness, with sulci from wide open to shut."""

import nibabel as nib
import numpy as np
from scipy import ndimage

import gmrfseg
from gmrfseg.anatomy.cortex.thickness import thicknesses

#: The phantom is drawn on voxels this fine, in a cube this wide.
FINE_MM, WIDTH_MM = 0.25, 42

#: The intensities of CSF, GM and WM, the noise, and the SD of the scanner's blur in mm.
LEVELS, NOISE, BLUR_MM = (25, 70, 105), 4, 0.35


def folded(thickness, seed=0):
    """CSF, GM and WM as 0, 1 and 2. No sulcus is narrower than its two banks."""
    coarse = np.random.default_rng(seed).normal(size=[WIDTH_MM] * 3)
    field = ndimage.gaussian_filter(coarse, 2.5 + thickness / 2, mode="wrap")
    white = ndimage.zoom(field, 1 / FINE_MM, order=1) > np.quantile(field, 0.75)
    room = ndimage.distance_transform_edt(~white, FINE_MM) > thickness + 0.1
    white = ndimage.distance_transform_edt(~room, FINE_MM) > thickness + 0.1
    # The surface lies a little beyond the outermost white voxels' centres.
    near = ndimage.distance_transform_edt(~white, FINE_MM) < thickness + FINE_MM / 4
    return white.astype(np.uint8) + near


def fractions(tissues, voxel_mm):
    step = np.rint(np.broadcast_to(voxel_mm, 3) / FINE_MM).astype(int)
    blocks = np.column_stack([tissues.shape // step, step]).ravel()
    return np.array([(tissues == k).reshape(blocks).mean(axis=(1, 3, 5)) for k in range(3)])


def segmented(true, voxel_mm):
    """The fractions that the sampler finds in a T1 of those `true` ones."""
    clean = ndimage.gaussian_filter(np.tensordot(LEVELS, true, 1), BLUR_MM / voxel_mm)
    affine = np.diag([voxel_mm] * 3 + [1])
    scan = nib.Nifti1Image(np.random.default_rng(0).normal(clean, NOISE).astype("f4"), affine)
    mask = nib.Nifti1Image(np.ones(scan.shape, np.uint8), affine)
    result = gmrfseg.fit(scan, mask=mask, contrast="t1", use_atlas=False, bias=False, draws=30)
    return np.moveaxis(result.images["pve"].get_fdata(), 3, 0)


def measured(parts, voxel_mm):
    """The mean thickness away from the cube's faces, which cut the cortex."""
    spacing = np.broadcast_to(voxel_mm, 3)
    labels = np.ones(parts.shape[1:], np.uint8)
    labels[tuple(slice(round(6 / mm), -round(6 / mm)) for mm in spacing)] = 0
    _, grey, white = np.rint(255 * parts).astype(np.uint8)
    return thicknesses(white, grey, labels, 1, spacing).means[0]
