"""What is known of a scan's anatomy before any sampling. `finding.find_anatomy` makes it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from gmrfseg.anatomy.foreground import Mask
from gmrfseg.anatomy.structures import Structures
from gmrfseg.anatomy.transform import Transform
from gmrfseg.inference.lattice import scatter
from gmrfseg.io.grid import Grid

#: A human brain alone, one within its head, or anything else, which may be a brain that nobody
#: sought.
Shows = Literal["brain", "head", "other"]
MaskOrigin = Literal["given", "foreground", "extracted"]


@dataclass(frozen=True)
class Origin:
    """Where priors came from.

    Attributes
    ----------
    method, works
        A sentence for a paper's methods, and the works that it cites.
    sha256
        Runs can be compared only if this is the same.
    """

    method: str
    works: tuple[str, ...] = ()
    sha256: str | None = None


@dataclass(frozen=True, eq=False)
class Anatomy:
    """It is stored with the run, and nothing later changes it.

    Attributes
    ----------
    voxels
        Those of the mask, as flat indices with the first axis fastest, in the order of the sites.
    contrast
        t1, t2, pd or flair: as it was recognised, or else as the user gave it.
    to_template
        From the scan's mm to those of the MNI152 template, for a human brain.
    structures
        Each one's prior probability at the sites.
    regions
        The place in `cortex.regions.REGIONS` of each site, were it cortex.
    """

    grid: Grid
    voxels: NDArray[np.uint32]
    mask_origin: MaskOrigin = "given"
    shows: Shows = "other"
    contrast: str | None = None
    to_template: Transform | None = None
    intracranial_ml: float | None = None
    priors_origin: Origin | None = None
    structures: Structures | None = None
    regions: NDArray[np.uint8] | None = None

    @property
    def mask(self) -> Mask:
        inside = np.ones(len(self.voxels), bool)
        return np.asarray(scatter(inside, self.voxels, self.grid.shape), bool)

    @property
    def from_template(self) -> Transform | None:
        return self.to_template and self.to_template.inverse()
