"""The network on a real scan, through onnxruntime."""

from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import onnxruntime
from scipy import ndimage, special

from gmrfseg.anatomy.template import template
from gmrfseg.anatomy.transform import Transform
from gmrfseg.io.grid import Affine
from gmrfseg.io.scan import Scan
from gmrfseg.io.volume import Volume, block_affine
from gmrfseg.machine.kernels import Floats
from training.layout import AFFINE, SHAPE


class Labelling(NamedTuple):
    """Each class's `shares`, (classes, x, y, z), and the chance of the `left`, in the scan's mm."""

    shares: Floats
    left: Floats
    affine: Affine

    @property
    def volumes_ml(self) -> Floats:
        voxel_ml = abs(np.linalg.det(self.affine)) / 1000
        return np.asarray(self.shares.sum(axis=(1, 2, 3), dtype=float) * voxel_ml)


def label(scan: Scan, to_template: Transform, weights: Path) -> Labelling:
    """`to_template` need only be roughly right."""
    (logits,) = _session(weights).run(None, {"image": _in_the_box(scan, to_template)})
    affine = to_template.inverse().affine @ block_affine(AFFINE, np.array([2, 2, 2]))
    return Labelling(special.softmax(logits[:-1], axis=0), special.expit(logits[-1]), affine)


def _in_the_box(scan: Scan, to_template: Transform) -> Floats:
    """With air at 0 and the brain's median at 1. Detail finer than the box's voxels would alias."""
    values = np.nan_to_num(scan.data[..., 0], posinf=0, neginf=0)
    blur = np.sqrt(np.maximum(scan.grid.spacing**-2 - 1, 0) / 12)
    volume = Volume(ndimage.gaussian_filter(values, blur), scan.grid.affine_mm)
    image = np.maximum(to_template.resampled(volume, SHAPE, AFFINE), 0)
    solid = sum(template(name).resampled(SHAPE, AFFINE) for name in ("gm_template", "wm_template"))
    return np.asarray(image / np.median(image[(solid > 0.9) & (image > 0)]), np.float32)


@cache
def _session(weights: Path) -> Any:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(weights, options)
