"""What another scan of the same subject would change in each volume: its *repeat SD*.

The posterior's own SD shrinks with the number of voxels. A rescan differs in ways that do not
average out: a little more blur or another contrast moves a whole border at once. So the repeat SD
is built from how much of a volume lies in such borders, and from how poorly this scan fixes them.
`benchmarks.rescans` fits the weight of each source.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from gmrfseg.machine.kernels import Array, Floats
from gmrfseg.runs.record import RunRecord

#: The repeat SD is the root of the summed squares of the sources, each times its weight. A small
#: structure also feels local changes that a whole tissue averages out.
CLASS_WEIGHTS = {
    "outline": 0.02,
    "border": 0.005,
    "noise": 0.03,
    "thickness": 0.002,
    "sampling": 2.2,
    "edge": 0.12,
}
STRUCTURE_WEIGHTS = {
    "outline": 0.02,
    "border": 0.021,
    "noise": 0.03,
    "thickness": 0.0068,
    "sampling": 0.15,
    "edge": 0.17,
    "warp": 0.1,
    "fluid": 0.023,
    "network_sampling": 0.22,
    "network_slices": 0.0074,
    "hypointense": 0.32,
}

#: The sources are summed over about so many sites.
_SITES = 500_000


@dataclass(frozen=True, eq=False)
class Borders:
    """Where a scan's classes meet, at `some` of its sites, each of which stands for `site_ml`.

    Attributes
    ----------
    fractions
        Of each class, (classes, some).
    pairs, noise
        The classes that can meet, and for each pair the noise over its contrast.
    edge
        Whether a site lies on the mask's surface.
    """

    some: slice
    site_ml: float
    spacing: Array
    fractions: Floats
    pairs: Sequence[tuple[int, int]]
    noise: Sequence[float]
    edge: NDArray[np.bool_]

    @classmethod
    def of(
        cls,
        record: RunRecord,
        fractions: Floats,
        pairs: Sequence[tuple[int, int]],
        means: Array,
        sds: Array,
    ) -> Self:
        """`means` and `sds` are (classes, channels)."""
        grid, step = record.grid, -(-len(record.voxels) // _SITES)
        some = slice(None, None, step)
        inside = record.anatomy.mask.squeeze()
        edge = ~ndimage.binary_erosion(inside.T).reshape(-1)[record.voxels[some]]
        gaps = (np.linalg.norm((means[a] - means[b]) / (sds[a] + sds[b]) * 2) for a, b in pairs)
        noise = [1 / max(float(gap), 1) for gap in gaps]
        spacing = grid.spacing[np.array(grid.shape) > 1]
        return cls(some, step * grid.voxel_ml, spacing, fractions[:, some], pairs, noise, edge)

    def sources(self, owners: Sequence[NDArray[np.integer]], volumes: Array) -> dict[str, Array]:
        """Each source for each of some volumes, in ml.

        `owners` has for each class the index of the volume that it belongs to at each site. An
        index beyond them is none.
        """

        def total(k: int, amounts: Floats) -> Array:
            sums = np.bincount(owners[k], amounts, len(volumes))[: len(volumes)]
            return np.asarray(sums * self.site_ml, np.float64)

        borders = np.zeros((len(self.pairs), len(volumes)))
        for border, (a, b) in zip(borders, self.pairs, strict=True):
            shared = 4 * self.fractions[a] * self.fractions[b] * (owners[a] != owners[b])
            border += total(a, shared) + total(b, shared)
        border, voxel_ml = borders.sum(axis=0), self.spacing.prod() / 1000
        lengths = np.asarray(np.linalg.norm(borders, axis=0))
        edge = sum(total(k, own * self.edge) for k, own in enumerate(self.fractions))
        return {
            "outline": np.asarray(volumes ** (2 / 3), np.float64),
            "border": lengths,
            "noise": np.asarray(np.linalg.norm(borders.T * self.noise, axis=1)),
            "thickness": lengths * float(self.spacing.max()),
            "sampling": np.asarray(np.sqrt(border * voxel_ml), np.float64),
            "edge": np.asarray(edge / self.spacing.prod() ** (1 / len(self.spacing))),
        }


def network_sources(
    sources: Mapping[str, Array], volumes: Array, lesions: NDArray[np.bool_], slice_mm: float
) -> dict[str, Array]:
    """The network places a structure anew in each scan, and less surely in thick slices.

    What it takes for `lesions` depends most on the scan.
    """
    return {
        "network_sampling": sources["sampling"],
        "network_slices": sources["outline"] * max(slice_mm - 1, 0),
        "hypointense": volumes * lesions,
    }


def repeat_sds(sources: Mapping[str, Array], weights: Mapping[str, float]) -> Array:
    return np.asarray(np.sqrt(sum((weights[name] * each) ** 2 for name, each in sources.items())))
