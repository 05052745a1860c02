"""The voxels where a term has an effect, with few false ones among them, and their clusters."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import NDArray
from scipy import ndimage

from gmrfseg.inference.lattice import scatter
from gmrfseg.machine.kernels import Floats
from gmrfseg.runs.record import RunRecord

#: The share of the discoveries that may be expected to be false.
FALSE_SHARE = 0.05

CLUSTER_COLUMNS = ("term", "index", "sign", "voxels", "volume_ml", "x", "y", "z", "peak", "mean")


def discovered(p_values: Floats) -> NDArray[np.bool_]:
    """By the rule of Benjamini and Hochberg (1995)."""
    ordered = np.sort(p_values[p_values <= FALSE_SHARE])
    passing = ordered[ordered <= FALSE_SHARE * np.arange(1, len(ordered) + 1) / len(p_values)]
    return np.asarray(p_values <= passing.max(initial=-1))


def clusters(record: RunRecord, term: str, effects: Floats) -> Iterator[dict[str, Any]]:
    """A row for each set of touching voxels of one sign in a thresholded map, largest first."""
    grid, rows = record.grid, []
    for sign in (1, -1):
        if not len(sites := np.flatnonzero(sign * effects > 0)):
            continue
        voxels, own = record.voxels[sites], effects[sites]
        marked = scatter(np.ones(len(sites), bool), voxels, grid.shape)
        pieces, count = ndimage.label(marked, np.ones((3, 3, 3)))
        pieces, numbers = pieces.reshape(-1, order="F")[voxels], np.arange(1, count + 1)
        peaks = np.ravel(ndimage.maximum_position(sign * own, pieces, numbers))
        places = np.transpose(np.unravel_index(voxels[peaks], grid.shape, order="F"))
        sizes = np.bincount(pieces)[1:]
        columns = (
            *(np.full(count, sign), sizes, sizes * grid.voxel_ml),
            *apply_affine(grid.affine_mm, places).T.round(1),
            *(own[peaks], ndimage.mean(own, pieces, numbers)),
        )
        rows += list(zip(*(column.tolist() for column in columns), strict=True))
    for index, row in enumerate(sorted(rows, key=lambda row: -row[1]), 1):
        yield dict(zip(CLUSTER_COLUMNS, (term, index, *row), strict=True))
