"""Brain extraction: the registered template says where the brain is, and the scan where it ends."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from gmrfseg.anatomy.foreground import Mask, fill_holes
from gmrfseg.anatomy.recognition import Recognition
from gmrfseg.anatomy.template import WORKING_MM, TemplateMap, template
from gmrfseg.base.errors import InputError
from gmrfseg.io.grid import transformed
from gmrfseg.io.resample import scaled_volume
from gmrfseg.io.scan import Scan
from gmrfseg.io.volume import Volume
from gmrfseg.machine.kernels import Floats

#: The true edge lies at most this far inside, and outside, the template's.
_INSIDE_MM, _OUTSIDE_MM = 8.0, 5.0

#: Bridges to the scalp and eyes thinner than twice this are cut.
_BRIDGE_MM = 3.0

#: Fluid that is twice this wide is no sulcus.
_CAVITY_MM = 7.0

#: Sulci narrower than twice this are closed, and this much CSF is kept around the cortex.
_SULCUS_MM, _CSF_MM = 8.0, 1.0


class Overlay:
    """A `scan` at the working resolution, with the template's maps where recognition puts them.

    It lacks the bias that was found, so that one threshold serves the whole brain.
    """

    def __init__(self, scan: Scan, recognition: Recognition) -> None:
        working = scaled_volume(scan).coarsened(WORKING_MM)
        indices = np.indices(working.data.shape).reshape(3, -1)
        points = np.ascontiguousarray(transformed(working.affine, indices).T)
        gains = recognition.pose.matcher.bias.gains(points).reshape(working.data.shape)
        self.scan = Volume(working.data / gains, working.affine)
        self._from_template = recognition.to_template.inverse()

    def __getitem__(self, name: TemplateMap) -> Floats:
        return self._from_template.resampled(template(name), self.scan.data.shape, self.scan.affine)


def brain_mask(scan: Scan, recognition: Recognition) -> Mask:
    overlay = Overlay(scan, recognition)
    working, brain = overlay.scan, _refine(overlay)
    if not brain.any():
        raise InputError(
            f"No brain was found in {scan.name}; check its orientation, or give --mask."
        )
    # Interpolating the distance to the edge, rather than the mask, leaves no steps in the surface.
    depth = _distance(brain, working) - _distance(~brain, working)
    depth = ndimage.gaussian_filter(depth + _CSF_MM, 1.5 / working.spacing).astype(np.float32)
    return Volume(depth, working.affine).resampled(scan.grid.shape, scan.grid.affine_mm) > 0


def _refine(overlay: Overlay) -> Mask:
    """Brain-like tissue that hangs together with the template's core, with its sulci closed."""
    scan = overlay.scan
    expected = overlay["brain_mask"] > 0.5
    core = _distance(expected, scan) > _INSIDE_MM
    parenchyma = overlay["gm_template"] + overlay["wm_template"]
    typical = scan.data[core & (parenchyma > 0.9)]
    if not typical.size:
        return np.zeros_like(core)
    # In any contrast, bone is much darker than the brain's tissue, and fat mostly brighter.
    dark, bright = np.quantile(typical, [0.25, 0.95])
    tissue = (scan.data > 0.65 * dark) & (scan.data < 1.25 * bright)
    candidates = core | (tissue & (_distance(~expected, scan) <= _OUTSIDE_MM))
    pieces, _ = ndimage.label(_distance(candidates, scan) > _BRIDGE_MM)
    trunk = np.isin(pieces, np.unique(pieces[core])) & (pieces > 0)
    brain = candidates & (_distance(~trunk, scan) <= _BRIDGE_MM + 1)
    # A cavity, as after a stroke, may reach from the core out to the skull.
    dim = expected & (scan.data <= 0.65 * dark)
    if (cavity := core & (_distance(dim, scan) > _CAVITY_MM)).any():
        brain |= dim & (_distance(~cavity, scan) <= _INSIDE_MM + _CAVITY_MM)
    return fill_holes(brain | (_distance(_distance(~brain, scan) <= _SULCUS_MM, scan) > _SULCUS_MM))


def _distance(mask: Mask, grid: Volume) -> NDArray[np.float64]:
    """The distance in mm from each voxel of `mask` to the nearest one outside it."""
    return np.asarray(ndimage.distance_transform_edt(mask, grid.spacing))
