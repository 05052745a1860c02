"""A scan's maps on the one grid that all scans share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from nibabel.affines import from_matvec
from nibabel.nifti1 import Nifti1Header

from gmrfseg.anatomy.transform import Transform, moved
from gmrfseg.io.grid import Grid
from gmrfseg.io.volume import Volume
from gmrfseg.machine.kernels import Floats

#: The template's name in BIDS.
SPACE = "MNI152NLin2009aSym"

#: The grid, which is symmetric about the midline. It reaches below the template's own brainstem.
SHAPE = (113, 137, 125)
AFFINE = from_matvec(1.5 * np.eye(3), [-84, -120, -93])

#: The way back from the template is kept at nodes so many mm apart.
_NODE_MM = 3.0

#: NIfTI's code for the space of the MNI152.
_MNI = 4


def template_grid() -> Grid:
    header = Nifti1Header()
    header.set_data_shape(SHAPE)
    header.set_sform(AFFINE, _MNI)
    header.set_qform(AFFINE, _MNI)
    header.set_xyzt_units("mm")
    return Grid.from_header(header)


def is_template_grid(grid: Grid) -> bool:
    return grid.shape == SHAPE and np.allclose(grid.affine_mm, AFFINE, atol=1e-3)


@dataclass(frozen=True, eq=False)
class TemplateSpace:
    """`to_template` leads from a scan's mm to the template's."""

    to_template: Transform

    @cached_property
    def to_scan(self) -> Transform:
        """In the form that is saved, so that other tools resample as we do."""
        corners = moved(AFFINE, np.array([(0, 0, 0), SHAPE], np.float32))
        return self.to_template.inverse().tabulated(corners, _NODE_MM)

    def resampled(self, image: Volume) -> Floats:
        """Voxels under 1 mm are blurred to that first, or the grid would skip some."""
        places = self._places.reshape(-1, 3).T
        return image.blurred_to(1.0).at(places, extend=False).reshape(SHAPE)

    def modulated(self, image: Volume) -> Floats:
        """Times the scan's volume that each voxel stands for, so that the map keeps its sum."""
        return np.asarray(self.resampled(image) * self._jacobians)

    @cached_property
    def _places(self) -> Floats:
        """In the scan, of each voxel, (x, y, z, 3)."""
        voxels = np.indices(SHAPE, np.float32).reshape(3, -1).T
        return self.to_scan(moved(AFFINE, voxels)).reshape(*SHAPE, 3)

    @cached_property
    def _jacobians(self) -> Floats:
        x, y, z = np.gradient(self._places, np.float32(AFFINE[0, 0]), axis=(0, 1, 2))
        # A warp may fold in a few voxels.
        return np.asarray(np.maximum(np.einsum("...i,...i", np.cross(x, y), z), 0))
