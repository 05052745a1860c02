"""A new head from a label map: warped, aged, and perhaps diseased."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial.transform import Rotation

from gmrfseg.anatomy.network.layout import CLASSES
from gmrfseg.machine.kernels import Array, Floats
from training.simulator import heads
from training.simulator.fields import Shape, along_axes, ramp, smooth_field
from training.simulator.heads import SOLIDS, Head, Tissue, among

#: The share of heads that get each disease.
_WIDE_VENTRICLES, _LESIONS, _CAVITY, _HEMISPHERECTOMY, _MASS = 0.2, 0.4, 0.1, 0.02, 0.25

#: Most of the maps have lesions at the ventricles' horns. A network that always sees them there
#: finds 7 ml in a healthy brain, so only this share of heads keep theirs.
_OWN_LESIONS = 0.25

#: The warp is computed on every so many voxels.
_WARP_STRIDE = 3


@dataclass(frozen=True, eq=False)
class Body:
    """A head on the grid of `affine`, which leads to the template. Distances are as in `Head`."""

    affine: Array
    tissues: NDArray[np.uint8]
    left: NDArray[np.bool_]
    to_white: Floats
    to_ventricle: Floats
    to_brain: Floats
    to_cavity: Floats

    @property
    def classes(self) -> NDArray[np.uint8]:
        """The network's class of each voxel. Vessels and nerves inside the skull count as CSF."""
        table = np.arange(len(Tissue), dtype=np.uint8)
        table[len(CLASSES) :], table[Tissue.CHOROID] = 0, Tissue.VENTRICLE
        classes = table.take(self.tissues)
        return np.where(self.to_cavity < 0, np.maximum(classes, Tissue.CSF.value), np.uint8(0))

    def axes(self) -> list[Floats]:
        """The template's x, y and z in mm, to be broadcast over the grid."""
        indices = np.ix_(*(np.arange(n, dtype=np.float32) for n in self.tissues.shape))
        return [
            each * float(self.affine[axis, axis]) + float(self.affine[axis, 3])
            for axis, each in enumerate(indices)
        ]

    def painted(self, where: NDArray[np.bool_], tissue: Tissue) -> "Body":
        return replace(self, tissues=np.where(where, np.uint8(tissue), self.tissues))


def varied_body(
    head: Head, shape: Shape, affine: Array, rng: np.random.Generator, *, healthy: bool = False
) -> Body:
    """`affine` has the template's axes. The head lies as a rough registration would leave it."""
    return _aged(_warped(head, shape, affine, rng, healthy), rng)


def new_body(
    head: Head, shape: Shape, affine: Array, rng: np.random.Generator, *, healthy: bool = False
) -> Body:
    """A `varied_body`, and unless it is `healthy`, perhaps with some diseases."""
    body = varied_body(head, shape, affine, rng, healthy=healthy)
    if healthy or rng.random() > _OWN_LESIONS:
        body = body.painted(body.tissues == Tissue.LESION, Tissue.WHITE)
    if healthy:
        return body
    if rng.random() < _LESIONS:
        body = with_lesions(body, rng)
    if rng.random() < _CAVITY:
        body = body.painted(_lump(body, rng.uniform(8, 38), rng) < 1, Tissue.CSF)
    if rng.random() < _HEMISPHERECTOMY:
        body = _without_a_hemisphere(body, rng)
    return _with_a_mass(body, rng) if rng.random() < _MASS else body


def _warped(
    head: Head, shape: Shape, affine: Array, rng: np.random.Generator, healthy: bool
) -> Body:
    nodes = tuple(-(-(length - 1) // _WARP_STRIDE) + 1 for length in shape)
    points = np.moveaxis(np.indices(nodes), 0, 3) * _WARP_STRIDE * affine[0, 0] + affine[:3, 3]
    error, mirrored = (2.2 if rng.random() < 0.15 else 1), bool(rng.random() < 0.5)
    turn = Rotation.from_rotvec(rng.normal(0, np.radians([4, 2.5, 2.5]) * error)).as_matrix()
    sizes = np.exp(error * (rng.normal(0, 0.025, 3) + rng.normal(0, 0.02)))
    points = points @ (turn * sizes * [-1 if mirrored else 1, 1, 1]).T
    points += rng.normal(0, 2.5 * error, 3)
    for length, most in ((10, 2.6), (4, 1.0)):
        size = rng.uniform(0.2, 1) * most
        points += size * np.stack([smooth_field(nodes, length, rng) for _ in range(3)], -1)
    voxels = points @ head.from_template[:3, :3].T + head.from_template[:3, 3]
    wide = not healthy and rng.random() < _WIDE_VENTRICLES
    strengths = (
        rng.uniform(0.1, 1.1) if wide else rng.uniform(-0.15, 0.1),
        rng.triangular(-0.3, 0, 1),
    )
    flow = np.tensordot(head.flows, np.array(strengths, np.float32), (3, 0))
    places = np.moveaxis(voxels, 3, 0)
    flat, linear = np.zeros(shape, np.int32), list(map(_interpolation, nodes, shape))
    for axis, length in enumerate(head.layers.shape[:3]):
        moved = places[axis] + ndimage.map_coordinates(
            flow[..., axis], places / heads.FLOW_STRIDE, order=1, mode="nearest"
        )
        nearest = along_axes(moved.astype(np.float32) + 0.5, linear)
        flat = flat * length + np.clip(nearest, 0, length - 1).astype(np.int32)
    layers = head.layers.reshape(-1, head.layers.shape[3]).take(flat, axis=0)
    distances = (
        layers[..., layer] * np.float32(heads.STEP_MM) + np.float32(heads.NEAREST_MM)
        for layer in (heads.TO_WHITE, heads.TO_VENTRICLE, heads.TO_BRAIN, heads.TO_CAVITY)
    )
    left = layers[..., heads.LEFT] != mirrored
    return Body(affine, layers[..., heads.TISSUE].copy(), left, *distances)


def _interpolation(nodes: int, length: int) -> Array:
    gaps = np.arange(nodes)[:, None] - np.arange(length) / _WARP_STRIDE
    return np.asarray(np.maximum(1 - np.abs(gaps), 0))


def _aged(body: Body, rng: np.random.Generator) -> Body:
    """The cortex thins, or it fills the sulci as a child's does."""
    kind = rng.random()
    if kind > 0.3:
        return body
    thickness = rng.uniform(2.3, 3.6) + 0.4 * smooth_field(body.tissues.shape, 25, rng)
    if kind < 0.15:
        return body.painted(
            (body.tissues == Tissue.CORTEX) & (body.to_white > thickness), Tissue.CSF
        )
    near = (body.to_white < thickness) & (body.to_brain < 1) & (body.to_ventricle > 8)
    return body.painted((body.tissues == Tissue.CSF) & near, Tissue.CORTEX)


def with_lesions(body: Body, rng: np.random.Generator) -> Body:
    """Confluent around the ventricles, as in small-vessel disease, and in spots, as in MS."""
    shape, distance = body.tissues.shape, body.to_ventricle
    patches, spots = (smooth_field(shape, rng.uniform(*mm), rng) for mm in ((7, 14), (3, 6)))
    reach = rng.choice([0, 3, 7, 14]) * rng.uniform(0.5, 1.2)
    confluent = distance < reach * (0.8 + 0.6 * patches + 0.2 * spots) * ramp(
        body.axes()[2], -15, 10
    )
    scattered = 0.8 * spots + 0.6 * patches + ramp(distance, 15, 0) > rng.uniform(2.2, 3.6)
    return body.painted((confluent | scattered) & (body.tissues == Tissue.WHITE), Tissue.LESION)


def _lump(body: Body, radius: float, rng: np.random.Generator) -> Floats:
    """Under 1 inside a ragged ellipsoid in the brain."""
    solid = among(body.tissues, *SOLIDS)
    if not solid.any():
        return np.full(solid.shape, np.inf, np.float32)
    centre = np.unravel_index(rng.choice(np.flatnonzero(solid)), solid.shape)
    x, y, z = (
        ((axis - axis.flat[index]) / (radius * rng.uniform(0.7, 1.3))) ** 2
        for axis, index in zip(body.axes(), centre, strict=True)
    )
    ragged = np.sqrt(x + y + z) + rng.uniform(0, 0.15) * smooth_field(solid.shape, radius / 2, rng)
    return np.where(solid, ragged, np.float32(np.inf))


def _without_a_hemisphere(body: Body, rng: np.random.Generator) -> Body:
    spared = (
        Tissue.CEREBELLAR_WHITE,
        Tissue.CEREBELLAR_CORTEX,
        Tissue.BRAINSTEM,
        Tissue.VENTRAL_DC,
    )
    gone = [each for each in SOLIDS if each not in spared]
    gone += [Tissue.VENTRICLE, Tissue.INFERIOR_HORN, Tissue.CHOROID]
    side = body.left == (rng.random() < 0.5)
    to_ventricle = np.where(side, np.float32(30), body.to_ventricle)
    body = replace(body, to_ventricle=to_ventricle)
    return body.painted(side & among(body.tissues, *gone), Tissue.CSF)


def _with_a_mass(body: Body, rng: np.random.Generator) -> Body:
    """Half of them have oedema around them, which looks like a lesion."""
    lump, oedema = _lump(body, rng.uniform(9, 30), rng), rng.uniform(0.4, 1.6)
    body = body.painted((lump < oedema) & (body.tissues == Tissue.WHITE), Tissue.LESION)
    return body.painted(lump < 1, Tissue.MASS)
