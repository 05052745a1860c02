"""How thick a brain's slices were, even if the scan has since been resampled to finer voxels.

A brain has as much fine detail along one axis as along another. Interpolation brings none back.
"""

import numpy as np

from gmrfseg.anatomy.foreground import Mask
from gmrfseg.inference.lattice import bounding_box
from gmrfseg.machine.kernels import Array, Floats

#: Fine and coarse detail are the image's bending over these lengths.
_FINE_MM, _COARSE_MM = 1.0, 8.0

#: Longer voxels show their own thickness.
_LONGEST_MM = 2.2

#: The blurriest axis keeps these shares of the sharpest one's detail, under slices of these mm.
#: They were measured on 1 mm T1s that were thickened, and interpolated linearly or by splines.
_SHARES, _SLICES_MM = (0.1, 0.2, 0.31, 0.52, 0.7), (14.0, 8.0, 5.0, 3.0, 1.0)

_FEWEST = 2000


def slice_mm(values: Floats, mask: Mask, spacing: Array) -> float:
    box, details, thickness = bounding_box(mask), [], float(spacing.max())
    for axis in np.flatnonzero(spacing < _LONGEST_MM).tolist():
        some = [slice(None, None, max(int(3 / mm), 1)) for mm in spacing]
        some[axis] = slice(None)
        lines = np.moveaxis(values[box][tuple(some)], axis, 0)
        inside = np.moveaxis(mask[box][tuple(some)], axis, 0)
        fine, coarse = (max(round(mm / spacing[axis] - 1e-3), 1) for mm in (_FINE_MM, _COARSE_MM))
        near, far = (_bending(lines, inside, steps) for steps in (fine, coarse))
        if near and far:
            details.append(near / far * coarse / fine)
            thickness = max(thickness, _copies(lines, inside) * spacing[axis])
    if not details:
        return thickness
    # Larger voxels hide some of the difference.
    share = (min(details) / max(details)) ** np.sqrt(max(spacing.min() / _FINE_MM, 1))
    return max(thickness, float(np.interp(share, _SHARES, _SLICES_MM, right=0)))


def _bending(lines: Floats, inside: Mask, steps: int) -> float:
    """The mean size of the second differences along the first axis; 0 if there are too few."""
    before, here, after = slice(None, -2 * steps), slice(steps, -steps), slice(2 * steps, None)
    seen = inside[before] & inside[here] & inside[after]
    bends = lines[before][seen] - 2 * lines[here][seen] + lines[after][seen]
    return float(np.abs(bends).mean(dtype=float)) if len(bends) > _FEWEST else 0.0


def _copies(lines: Floats, inside: Mask) -> float:
    """How often each slice occurs in a row, as resampling by the nearest voxel leaves them."""
    both = inside[1:] & inside[:-1]
    changed = (both & (lines[1:] != lines[:-1])).any(axis=(1, 2))
    return float(both.any(axis=(1, 2)).sum() / max(changed.sum(), 1))
