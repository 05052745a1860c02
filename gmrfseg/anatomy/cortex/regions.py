"""The 31 regions of each hemisphere in the DKT protocol, and where they lie in the template."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from nibabel.nifti1 import Nifti1Image
from numpy.typing import NDArray

from gmrfseg.io.volume import Volume
from gmrfseg.machine.kernels import Floats

#: The right half of the template. Each voxel has the place in `REGIONS` of the nearest region.
REGION_MAP = Path(__file__).with_name("regions.nii.gz")

#: The structures that the parcels divide, on the left and on the right.
CORTICES = (3, 42)


@dataclass(frozen=True, order=True)
class Parcel:
    """A region, on one side or on either. Its `index` and `name` are FreeSurfer's."""

    index: int
    name: str
    lobe: str


_LOBES = {
    "frontal": {
        3: "caudalmiddlefrontal",
        12: "lateralorbitofrontal",
        14: "medialorbitofrontal",
        17: "paracentral",
        18: "parsopercularis",
        19: "parsorbitalis",
        20: "parstriangularis",
        24: "precentral",
        27: "rostralmiddlefrontal",
        28: "superiorfrontal",
    },
    "parietal": {
        8: "inferiorparietal",
        22: "postcentral",
        25: "precuneus",
        29: "superiorparietal",
        31: "supramarginal",
    },
    "temporal": {
        6: "entorhinal",
        7: "fusiform",
        9: "inferiortemporal",
        15: "middletemporal",
        16: "parahippocampal",
        30: "superiortemporal",
        34: "transversetemporal",
    },
    "occipital": {5: "cuneus", 11: "lateraloccipital", 13: "lingual", 21: "pericalcarine"},
    "cingulate": {
        2: "caudalanteriorcingulate",
        10: "isthmuscingulate",
        23: "posteriorcingulate",
        26: "rostralanteriorcingulate",
    },
    "insula": {35: "insula"},
}

REGIONS = sorted(Parcel(*each, lobe) for lobe, own in _LOBES.items() for each in own.items())

#: Those on the left, and then those on the right.
PARCELS = [
    Parcel(first + each.index, f"ctx-{side}-{each.name}", each.lobe)
    for first, side in ((1000, "lh"), (2000, "rh"))
    for each in REGIONS
]


def region_at(points: Floats) -> NDArray[np.uint8]:
    """The place in `REGIONS` of the one nearest to each of `points` (n, 3) in the template."""
    regions, mirrored = _map(), np.array([np.abs(points[:, 0]), points[:, 1], points[:, 2]])
    return np.asarray(regions.data.ravel()[regions.nearest(mirrored)])


def parcel_at(points: Floats) -> NDArray[np.uint8]:
    """The same in `PARCELS`."""
    return np.asarray(region_at(points) + np.uint8(len(REGIONS)) * (points[:, 0] > 0))


@cache
def _map() -> Volume:
    image = Nifti1Image.from_filename(REGION_MAP)
    return Volume(np.ascontiguousarray(image.dataobj, np.uint8), np.asarray(image.affine))
