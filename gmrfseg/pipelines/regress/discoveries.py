"""The voxels where a term has an effect, with few false ones among them, and their clusters."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import NDArray
from scipy import ndimage

from gmrfseg.anatomy.atlases.atlas import TISSUE_NAMES
from gmrfseg.anatomy.naming import names_at
from gmrfseg.anatomy.template_space import is_template_grid
from gmrfseg.inference.lattice import scatter
from gmrfseg.machine.kernels import Floats
from gmrfseg.runs.record import RunRecord

#: The share of the discoveries that may be expected to be false.
FALSE_SHARE = 0.05

CLUSTER_COLUMNS = ("term", "index", "sign", "voxels", "volume_ml", "x", "y", "z", "peak", "mean")

#: Clusters on the template's grid also have these.
NAME_COLUMNS = ("structure", "parcel", "covers")

#: A cluster is said to cover at most so many places.
_COVERED = 5


def discovered(p_values: Floats) -> NDArray[np.bool_]:
    """By the rule of Benjamini and Hochberg (1995)."""
    ordered = np.sort(p_values[p_values <= FALSE_SHARE])
    passing = ordered[ordered <= FALSE_SHARE * np.arange(1, len(ordered) + 1) / len(p_values)]
    return np.asarray(p_values <= passing.max(initial=-1))


def cluster_columns(record: RunRecord) -> tuple[str, ...]:
    return CLUSTER_COLUMNS + NAME_COLUMNS * is_template_grid(record.grid)


def clusters(
    record: RunRecord, term: str, effects: Floats, tissue: str | None
) -> Iterator[dict[str, Any]]:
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
        places = np.transpose(np.unravel_index(voxels, grid.shape, order="F"))
        points = apply_affine(grid.affine_mm, places)
        sizes = np.bincount(pieces)[1:]
        columns = (
            *(np.full(count, sign), sizes, sizes * grid.voxel_ml),
            *points[peaks].T.round(1),
            *(own[peaks], ndimage.mean(own, pieces, numbers)),
            *(_names(points, pieces, peaks, tissue) if is_template_grid(grid) else ()),
        )
        rows += list(zip(*(column.tolist() for column in columns), strict=True))
    for index, row in enumerate(sorted(rows, key=lambda row: -row[1]), 1):
        yield dict(zip(cluster_columns(record), (term, index, *row), strict=True))


def _names(
    points: Floats, pieces: NDArray[np.int32], peaks: NDArray[np.intp], tissue: str | None
) -> NDArray[Any]:
    """The `NAME_COLUMNS`, (3, clusters). The first two name the peak."""
    structures, parcels = names_at(points, TISSUE_NAMES.index(tissue) if tissue else None)
    counts = [Counter[str]() for _ in peaks]
    for piece, structure, parcel in zip(pieces.tolist(), structures, parcels, strict=True):
        counts[piece - 1][parcel or structure] += 1
    shares = ([(name, n / own.total()) for name, n in own.most_common(_COVERED)] for own in counts)
    covers = [
        ", ".join(f"{name} {share:.0%}" for name, share in own if share >= 0.01) for own in shares
    ]
    return np.array(
        [[structures[n] for n in peaks], [parcels[n] or None for n in peaks], covers], object
    )
