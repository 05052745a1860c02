"""An image on another scan's grid, for ``--resample``."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import note
from gmrfseg.io.scan import Scan
from gmrfseg.io.volume import Volume
from gmrfseg.machine.memory import check_memory


def aligned(image: Scan, reference: Scan, *, resample: bool, intensities: bool = False) -> Scan:
    """`image` on the reference's grid: reoriented, or if need be and allowed, resampled.

    Masks and labels take the nearest voxel; `intensities` are interpolated. Beyond the image's
    own field of view, it is NaN.
    """
    try:
        return image.on_grid_of(reference)
    except InputError:
        if not (resample and image.placed and reference.placed):
            raise
    shape, volumes = reference.grid.shape, image.data.shape[3]
    check_memory(
        4 * np.prod(shape, dtype=float) * (volumes + 1), f"Resampling {image.name}", "crop the scan"
    )
    source, target = image.grid.affine_mm, reference.grid.affine_mm
    inside = Volume(np.ones(image.grid.shape, bool), source).resampled(shape, target, order=0)
    if not inside.any():
        raise InputError(
            f"{image.name} ({image.grid}) does not overlap {reference.name} ({reference.grid}); "
            "register it to the scan first."
        )
    # Detail finer than the new voxels would alias.
    blur = np.sqrt(
        np.maximum((np.linalg.solve(source, target)[:3, :3] ** 2).sum(axis=1) - 1, 0) / 12
    )
    data = np.empty((*shape, volumes), np.float32, order="F")
    for index, volume in enumerate(np.moveaxis(image.data, 3, 0)):
        smooth = ndimage.gaussian_filter(volume, blur, mode="nearest") if intensities else volume
        moved = Volume(smooth, source).resampled(shape, target, order=int(intensities), extend=True)
        data[..., index] = np.where(inside, moved, np.nan)
    done = note(
        "resampled", f"{image.name} was resampled onto the scan's grid, by the two headers alone."
    )
    return replace(image, data=data, grid=reference.grid, findings=(*image.findings, done))


def scaled_volume(scan: Scan) -> Volume:
    """Its first volume from 0 to 1, without the extremes that would mislead a registration."""
    values, finite = scan.data[..., 0], np.isfinite(scan.data[..., 0])
    low, high = np.quantile(values[finite], [0.01, 0.998]) if finite.any() else (0, 0)
    if low == high:
        raise InputError(
            f"{scan.name} is constant, or nearly so; check that it is the intended scan."
        )
    clipped = np.clip(np.where(finite, values, low), low, high)
    return Volume(((clipped - low) / (high - low)).astype(np.float32), scan.grid.affine_mm)
