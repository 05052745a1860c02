"""The network's training examples: a piece of a simulated scan, and the right answer."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmrfseg.anatomy.network.layout import AFFINE, CLASSES, SHAPE
from gmrfseg.machine.kernels import Floats
from training.simulator.contrasts import CONTRASTS, paint
from training.simulator.heads import Head
from training.simulator.scanner import random_spacing, scan
from training.simulator.shapes import new_body

_CONTRAST_SHARES = {"t1": 0.42, "t2": 0.18, "flair": 0.25, "pd": 0.09, "other": 0.06}

#: This share of the pieces lies around the deep nuclei, whose middle is this voxel of the box.
_DEEP_SHARE, _DEEP_VOXEL = 0.4, np.array([80, 98, 68])


class Example(NamedTuple):
    """`corner` is the piece's first voxel in the box. `answer` is (x/2, y/2, z/2, classes + 1)."""

    image: Floats
    corner: NDArray[np.int64]
    answer: Floats


def new_example(heads: Sequence[Head], shape: tuple[int, ...], rng: np.random.Generator) -> Example:
    """What stripping or the field of view hides keeps its class, so the network must guess it."""
    room = np.subtract(SHAPE, shape)
    if rng.random() < _DEEP_SHARE:
        corner = _DEEP_VOXEL - np.divide(shape, 2) + rng.normal(0, 10, 3)
    else:
        corner = room * rng.uniform(-0.05, 1.05, 3)
    corner = np.clip(corner, 0, room).astype(np.int64)
    affine = AFFINE.copy()
    affine[:3, 3] += AFFINE[:3, :3] @ corner
    body = new_body(heads[int(rng.integers(len(heads)))], shape, affine, rng)
    name = rng.choice(list(_CONTRAST_SHARES), p=list(_CONTRAST_SHARES.values()))
    image = scan(paint(body, CONTRASTS[name], rng), body, random_spacing(rng), rng)
    answer = [_shares(body.classes, len(CLASSES)), _shares(body.left, 2)[..., 1:]]
    return Example(image.astype(np.float32, copy=False), corner, np.concatenate(answer, axis=3))


def _shares(labels: NDArray[np.uint8] | NDArray[np.bool_], count: int) -> Floats:
    """The share of each label in each block of 2 x 2 x 2 voxels."""
    shape = [length // 2 for length in labels.shape]
    shares = np.zeros((np.prod(shape), count), np.float32)
    firsts = np.arange(len(shares)) * count
    for x, y, z in np.ndindex(2, 2, 2):
        shares.reshape(-1)[firsts + labels[x::2, y::2, z::2].ravel()] += 1 / 8
    return shares.reshape(*shape, count)
