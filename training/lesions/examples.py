"""The network's training examples: a piece of a simulated slice, and the right answer."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gmrfseg.machine.kernels import Array, Floats
from gmrfseg.pipelines.lesion.network import PIXEL_MM, THICK_MM, THIN_REACH, context_of
from training.simulator.fields import smooth_field
from training.simulator.flair import new_flair
from training.simulator.heads import Head
from training.simulator.scanner import stripped
from training.simulator.slices import Protocol

SIDE = 80

#: The middles of the cubes lie about this place in the template, with these SDs, in mm.
_MIDDLE, _SPREAD = np.array([0, -18, 10]), np.array([21, 30, 25])

_DISEASE, _THICK_SHARE, _THICKEST_MM = (0, 0.2, 0.6, 1, 1), 0.5, 9.0


class Cube(NamedTuple):
    """A piece of a painted head, from which many examples are cut, for painting takes long."""

    image: Floats
    lesions: Floats
    mask: NDArray[np.bool_]
    affine: Array

    @classmethod
    def new(cls, heads: Sequence[Head], rng: np.random.Generator) -> Self:
        size = rng.uniform(*PIXEL_MM)
        affine = np.diag([size] * 3 + [1.0])
        affine[:3, 3] = _MIDDLE + _SPREAD * np.clip(rng.normal(size=3), -1.8, 1.8) - size * SIDE / 2
        head, disease = heads[int(rng.integers(len(heads)))], rng.choice(_DISEASE)
        body, image, lesions = new_flair(head, (SIDE,) * 3, affine, rng, disease=disease)
        return cls(image, lesions, stripped(body, rng), affine)


class Example(NamedTuple):
    image: Floats
    context: Floats
    answer: Floats


def new_example(cube: Cube, rng: np.random.Generator) -> Example:
    """As the lesion pipeline standardises a real scan, with the errors that it makes."""
    thick, size = rng.random() < _THICK_SHARE, cube.affine[0, 0]
    axis = int(rng.choice(3, p=(0.2, 0.2, 0.6) if thick else None))
    step = rng.uniform(THICK_MM, _THICKEST_MM) / size if thick else 1.0
    protocol, reach = Protocol.random(axis, step, rng), step if thick else THIN_REACH
    index = rng.uniform(reach + step / 2, SIDE - 1 - reach - step / 2)
    centres = index + reach * np.array([-1, 0, 1])
    image = protocol.scanned(cube.image, centres, rng)
    dark = rng.uniform(0, 1) * min(float(np.quantile(image[1, ::2, ::2], 0.03)), 0.45)
    image = np.maximum((image - dark) / (1 - dark), 0) ** np.exp(rng.normal(0, 0.15))
    bias = rng.uniform(0, 0.05) * smooth_field((1, SIDE, SIDE), 35, rng) + rng.normal(0, 0.04)
    mask = np.moveaxis(cube.mask, axis, 0)[np.rint(centres).astype(int)]
    affine = cube.affine.copy()
    affine[:3, axis] *= step
    return Example(
        (image * np.exp(bias) * mask).astype(np.float32),
        context_of(affine, axis, index / step, (SIDE, SIDE)),
        protocol.marked(cube.lesions, centres[1:2])[0] * mask[1],
    )
