"""A FLAIR's bright things: those that are normal, and the lesions that must be told from them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from gmrfseg.machine.kernels import Array, Floats
from gmrfseg.pipelines.lesion.tract import nearness_to_tract
from training.simulator.contrasts import CONTRASTS, paint
from training.simulator.fields import Shape, blurred, ramp, smooth_field
from training.simulator.heads import FLUIDS, SOLIDS, Head, Tissue, among
from training.simulator.shapes import Body, varied_body, with_lesions

#: Where healthy tissue is bright: the centre and the radii in mm, and the most that it gains.
_PATCHES = (
    ((0, -30, -10), (5, 6, 9), 0.7),  # Around the aqueduct.
    ((22, -20, 6), (4, 5, 9), 0.35),  # The back of the internal capsule.
    ((28, -50, 22), (8, 14, 10), 0.3),  # The terminal zones of myelination.
    ((33, -62, 0), (5, 18, 9), 0.3),  # The optic radiation.
    ((4, -36, -22), (4, 5, 6), 0.3),  # The upper cerebellar peduncles.
    ((0, -2, -8), (6, 10, 9), 0.4),  # The hypothalamus.
)

#: And grey matter: the insula, the inner temporal lobe, and the cingulate and subcallosal cortex.
_LIMBIC = (
    ((37, 6, -4), (8, 20, 15), 0.35),
    ((25, -10, -20), (11, 20, 11), 0.4),
    ((4, 28, 5), (9, 18, 26), 0.3),
)

_WHITE = (Tissue.WHITE, Tissue.CEREBELLAR_WHITE, Tissue.BRAINSTEM, Tissue.VENTRAL_DC)


class Flair(NamedTuple):
    """A perfect scan in which normal white matter is 1, and each voxel's share of lesion."""

    body: Body
    image: Floats
    lesions: Floats


def new_flair(
    head: Head,
    shape: Shape,
    affine: Array,
    rng: np.random.Generator,
    *,
    disease: float,
    vivid: float = 0.0,
) -> Flair:
    """`disease` scales the number of lesions, from 0 for a healthy brain to 1.

    As `vivid` rises from 0 to 1, the corticospinal tracts keep to their brightest.
    """
    body = varied_body(head, shape, affine, rng)
    own = body.tissues == Tissue.LESION
    body = body.painted(own, Tissue.WHITE)
    grey = 1 + np.exp(rng.uniform(np.log(0.1), np.log(0.55)))
    contrast = replace(CONTRASTS["flair"], grey=(grey, grey), fluid=(0.02, 0.5), lining=(0, 0.1))
    image = paint(body, contrast, rng) * np.float32((1 + grey) / 2)
    # Lesions and the ventricles' walls are bright with water, so one scanner shows them alike.
    water = np.clip((grey - 1) * rng.uniform(0.9, 2.7), 0.28, 1.3) * rng.uniform(0.85, 1.25)
    image = _with_normal_brightness(image, body, water, vivid, rng)
    if not disease:
        return Flair(body, image, np.zeros(shape, np.float32))
    shares, gains = _spots(body, disease, rng)
    if rng.random() < 0.45 * disease:
        confluent = with_lesions(body, rng).tissues == Tissue.LESION
        confluent |= own & (rng.random() < 0.4) & (body.to_ventricle > 1)
        shares = np.maximum(
            shares, blurred(confluent.astype(np.float32), [rng.uniform(0.5, 1)] * 3)
        )
    return Flair(body, *_with_lesions(image, body, shares, water * gains, rng))


def _with_normal_brightness(
    image: Floats, body: Body, water: float, vivid: float, rng: np.random.Generator
) -> Floats:
    shape, tissues, sharp = image.shape, body.tissues, min(water, 1.0)
    fine, broad = smooth_field(shape, 2.5, rng), smooth_field(shape, rng.uniform(8, 16), rng)
    white, solid = among(tissues, *_WHITE), among(tissues, *SOLIDS)
    x, y, z = body.axes()
    gain = rng.uniform(0.65 * vivid, 0.65) * sharp * ramp(z, -45, -25) * ramp(z, 90, 30) * white
    gain *= nearness_to_tract(x, y, z, rng.uniform(2.5 + 2 * vivid, 5.5))
    gain += sharp * _patches(body, _PATCHES, rng) * solid
    gain += sharp * _patches(body, _LIMBIC, rng) * (solid & ~white)
    gain += rng.uniform(0, 0.14) * sharp * broad * ramp(body.to_white, 1.5, 0.5)
    gain += rng.uniform(0, 0.2) * sharp * ramp(body.to_ventricle, 16, 0) * (tissues == Tissue.WHITE)
    uneven = rng.uniform(0, 0.17) * sharp * smooth_field(shape, rng.uniform(3, 7), rng)
    gain += uneven * (solid & ~white)
    gain += water * _walls(body, broad, rng) * solid
    midline = among(tissues, Tissue.THIRD_VENTRICLE, Tissue.FOURTH_VENTRICLE).astype(np.float32)
    gain += rng.uniform(0, 2) * sharp * blurred(midline, [1.0] * 3) * solid
    plexus = rng.uniform(0.5, 1.2 + water) * (1 + 0.25 * fine)
    image = np.where(tissues == Tissue.CHOROID, plexus, image + gain)
    if rng.random() < 0.5:
        # Fluid that flowed in has escaped its suppression.
        flowing = among(tissues, *FLUIDS) & (np.abs(x) < np.where(z < -10, 22, 8)) & (z < 14)
        strength = flowing * ramp(smooth_field(shape, 5, rng), 0.2, 1.3)
        image += strength * (rng.uniform(1, 2.4) - image)
    return np.asarray(image, np.float32)


def _patches(
    body: Body,
    patches: tuple[tuple[tuple[int, ...], tuple[int, ...], float], ...],
    rng: np.random.Generator,
) -> Floats:
    x, y, z = body.axes()
    total = np.zeros(body.tissues.shape, np.float32)
    for centre, radii, most in patches:
        a, b, c = (
            np.exp(-np.minimum(((axis - middle) / radius) ** 2, 12))
            for axis, middle, radius in zip((np.abs(x), y, z), centre, radii, strict=True)
        )
        total += rng.uniform(0, most) * a * b * c
    return total


def _walls(body: Body, broad: Floats, rng: np.random.Generator) -> Floats:
    """A thin lining and septum, and caps on the tips of the horns, which grow with age."""
    (x, y, z), distance = body.axes(), body.to_ventricle
    forward = np.gradient(blurred(distance, [1.5] * 3), axis=1) / np.float32(body.affine[1, 1])
    tips = ramp(forward, 0.2, 0.8) * ramp(y, 5, 18) * ramp(np.abs(x), 7, 14) * ramp(z, -12, -4)
    tips += rng.uniform(0, 0.8) * ramp(-forward, 0.3, 0.9) * ramp(y, -50, -62)
    reach = rng.uniform(1.4, 2.6) + rng.uniform(0.3, 3.2) * tips
    lining = (
        rng.uniform(0.1, 1.5)
        * ramp(broad, -2.5, 1)
        * np.where(body.tissues == Tissue.WHITE, 1, 0.5)
    )
    septum = rng.uniform(0, 1.5) * ramp(np.abs(x), 8, 4) * ramp(z, 26, 18) * ramp(y, -30, -20)
    strength = np.maximum(np.maximum(lining, septum), rng.uniform(0.2, 1.1) * tips)
    # Where the walls of the posterior horn touch, a bright seam runs on behind it.
    seam = ramp(-forward, 0.88, 0.99) * ramp(y, -50, -62) * ramp(distance, rng.uniform(4, 24), 0)
    walls = strength * ramp(reach - distance, 0, 1.5)
    return np.asarray(np.maximum(walls, rng.uniform(0, 1.3) * seam * ramp(z, 18, 10)), np.float32)


def _spots(body: Body, disease: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Ragged ellipsoids of every size, as in MS: their shares, and how bright each one is."""
    shape, tissues, size = body.tissues.shape, body.tissues, float(body.affine[0, 0])
    shares, gains = np.zeros(shape, np.float32), np.ones(shape, np.float32)
    weights = np.zeros(len(Tissue), np.float32)
    weights[list(SOLIDS)], weights[list(_WHITE)], weights[Tissue.WHITE] = 0.015, 0.4, 1
    weights[Tissue.THALAMUS] = 0.2
    chances = weights.take(tissues) * (1 + rng.uniform(1, 8) * ramp(body.to_ventricle, 14, 2))
    sums = np.cumsum(chances, dtype=float)
    count = rng.poisson(disease * sums[-1] * size**3 / 1000 * np.exp(rng.uniform(-4.5, -1.3)))
    typical, ragged = rng.uniform(1.6, 3.0), smooth_field(shape, rng.uniform(2.5, 4.5), rng)
    for flat in np.searchsorted(sums, rng.uniform(0, sums[-1], count)):
        radius = np.clip(typical * rng.lognormal(0, 0.48), 1.0, 13) / size
        radii = radius * np.array(
            [rng.uniform(1, 1.9), rng.uniform(0.75, 1.1), rng.uniform(0.7, 1)]
        )
        centre, reach = np.array(np.unravel_index(flat, shape)), int(1.5 * radii[0]) + 3
        box = tuple(slice(max(c - reach, 0), c + reach + 1) for c in centre)
        steps = np.moveaxis(np.indices(shares[box].shape), 0, 3) + [b.start for b in box] - centre
        turned = (steps + rng.random(3) - 0.5) @ Rotation.random(None, rng).as_matrix()
        depth = radius * (
            1 - np.linalg.norm(turned / radii, axis=3) + rng.uniform(0, 0.22) * ragged[box]
        )
        edge = rng.uniform(0.4, 1.0) + rng.uniform(0, 0.25) * radius
        spot = ramp(depth, -edge, edge)
        gains[box] = np.where(spot > shares[box], rng.uniform(0.45, 1.25), gains[box])
        shares[box] = np.maximum(shares[box], spot)
    return shares, blurred(gains, [1.0] * 3)


def _with_lesions(
    image: Floats, body: Body, shares: Floats, gains: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """They seldom reach far into grey matter. Around them lies a haze, which is no lesion."""
    shape = image.shape
    allowed = np.zeros(len(Tissue), np.float32)
    allowed[list(SOLIDS)], allowed[[*_WHITE, Tissue.THALAMUS]] = rng.uniform(0, 0.9), 1
    where = allowed.take(body.tissues)
    shares = shares * where
    haze = blurred(shares, [rng.uniform(2, 5)] * 3) * rng.uniform(0, 0.6) * gains * where
    peak = 1 + gains * (1 + rng.uniform(0, 0.2) * smooth_field(shape, 5, rng))
    # An old lesion's core holds fluid, which a FLAIR shows dark.
    cores = ramp(blurred(shares, [2.0] * 3), 0.6, 0.95) * ramp(
        smooth_field(shape, 7, rng), 0.3, 1.5
    )
    peak = np.maximum(peak, image + 0.4 * gains) - rng.uniform(0, 1) ** 2 * cores * (peak - 0.4)
    image = image + haze
    return np.asarray(image + shares * (peak - image), np.float32), ramp(shares, 0.3, 0.6)
