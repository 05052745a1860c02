"""The MNI152 template on a scan, where `recognition` has placed it.

The template is the skull-stripped ICBM 2009a T1 that nilearn ships, with its tissue maps.
"""

from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Self

import numpy as np
from nibabel.nifti1 import Nifti1Image
from scipy import ndimage

from gmrfseg.anatomy.recognition import Recognition
from gmrfseg.anatomy.volume import Volume
from gmrfseg.base.errors import InputError
from gmrfseg.io.grid import Affine, transformed
from gmrfseg.io.scan import Scan
from gmrfseg.machine.kernels import Floats

#: Brain extraction works on voxels of about this size.
WORKING_MM = 2.0


@dataclass(frozen=True, eq=False)
class Registration:
    """The template's place in a scan.

    Attributes
    ----------
    scan
        The first channel at the working resolution.
    to_scan
        Template mm to scan mm.
    """

    scan: Volume
    to_scan: Affine

    @classmethod
    def of(cls, scan: Scan, recognition: Recognition) -> Self:
        """Without the bias that was found, so that one threshold serves the whole brain."""
        working = _working_copy(scan)
        indices = np.indices(working.data.shape).reshape(3, -1)
        points = np.ascontiguousarray(transformed(working.affine, indices).T)
        gains = recognition.pose.matcher.shading.gains(points).reshape(working.data.shape)
        return cls(Volume(working.data / gains, working.affine), recognition.to_scan)

    def carry(self, template_map: Volume) -> Floats:
        """A map in the template's space, on the grid of `scan`."""
        moved = Volume(template_map.data, self.to_scan @ template_map.affine)
        return moved.resampled(self.scan.data.shape, self.scan.affine)

    @property
    def agreement(self) -> float:
        """The share of the scan's variance deep in the brain that the template explains."""
        inside = ndimage.binary_erosion(self.carry(template("brain_mask")) > 0.5, iterations=4)
        values = self.scan.data[inside]
        if not inside.any() or values.std() == 0:
            return 0.0
        bins = (self.carry(template("template"))[inside] * 32).astype(int)
        means = np.bincount(bins, values) / np.maximum(np.bincount(bins), 1)
        return float(means[bins].var() / values.var())


@cache
def template(name: str) -> Volume:
    """``"template"``, ``"brain_mask"``, ``"gm_template"`` or ``"wm_template"``, from 0 to 1."""
    return full_template(name).coarsened(WORKING_MM)


def full_template(name: str) -> Volume:
    """At 1 mm. Its file is read directly where it is found, as importing nilearn takes a second."""
    if name == "brain_mask":
        t1 = full_template("template")
        return Volume((t1.data > 0.2).astype(np.float32), t1.affine)
    spec, kind = find_spec("nilearn"), {"gm_template": "gm", "wm_template": "wm"}.get(name, "t1")
    assert spec
    file = f"datasets/data/mni_icbm152_{kind}_tal_nlin_sym_09a_converted.nii.gz"
    if (path := Path(str(spec.origin)).parent / file).exists():
        image = Nifti1Image.from_filename(path)
    else:
        image = getattr(import_module("nilearn.datasets"), f"load_mni152_{name}")(resolution=1)
    values = np.asarray(image.dataobj).astype(np.float32)
    return Volume(values / values.max(), np.asarray(image.affine))


def _working_copy(scan: Scan) -> Volume:
    """The first channel from 0 to 1, without its extremes."""
    finite = np.isfinite(scan.data[..., 0])
    low, high = np.quantile(scan.data[..., 0][finite], [0.01, 0.998]) if finite.any() else (0, 0)
    if low == high:
        raise InputError(
            f"{scan.name} is constant, or nearly so; check that it is the intended scan."
        )
    data = np.clip(np.where(finite, scan.data[..., 0], low), low, high)
    scaled = ((data - low) / (high - low)).astype(np.float32)
    return Volume(scaled, scan.grid.affine_mm).coarsened(WORKING_MM)
