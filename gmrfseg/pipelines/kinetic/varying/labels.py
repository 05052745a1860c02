"""A Gibbs sweep of the labels under blur, where a site's label changes its neighbours' misfits."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmrfseg.machine.kernels import Array, Floats, kernel

#: A label whose log odds are below this has no chance.
_NO_CHANCE = -12.0

#: Under blur, a site whose neighbours all agree is visited so seldom. That stays exact, since it
#: does not depend on the site's own label.
_AMID_VISITS = np.float32(0.25)


class Optics(NamedTuple):
    """A `Scanner` as the kernels take it.

    Attributes
    ----------
    blurs
        Along each axis, the share of a voxel that goes to each other, with a zero before the first
        and after the last: (3, longest side, that + 2).
    stencils
        At each place in the flat box, its row of D: the diagonal, and then minus the entries of the
        neighbours below and above along each axis, (7, places).
    """

    box: tuple[int, ...]
    radii: tuple[int, ...]
    linked: bool
    blurs: Floats
    stencils: Floats
    site_precisions: Floats


class Neighbours(NamedTuple):
    """Each site's place in the box, and the steps to its neighbours with their couplings."""

    positions: NDArray[np.uint32]
    offsets: NDArray[np.int64]
    couplings: Array


@kernel
def sweep_labels(
    labels: NDArray[np.uint8],
    flat: NDArray[np.uint8],
    neighbours: Neighbours,
    curves: Floats,
    fields: Floats,
    misfits: Floats,
    optics: Optics,
    uniforms: Floats,
    chances: Floats,
) -> None:
    """Update `labels`, their `flat` box and the weighted `misfits` in place.

    `misfits` are (places, components), flattened, and `curves` (classes, 1 + fields, components).
    `chances` gets the probabilities that each label was drawn from, (sites, classes).
    """
    (classes, _, components), (positions, offsets, couplings) = curves.shape, neighbours
    box, radii, linked, blurs, stencils, site_precisions = optics
    odds, values = np.empty(classes), np.empty((classes, components), np.float32)
    pull, row = (
        np.empty(components, np.float32),
        np.empty((2 * radii[2] + 3) * components, np.float32),
    )
    for site, place in enumerate(positions):
        old, uniform, amid = labels[site], uniforms[site], max(radii) > 0
        for n in range(len(offsets)):
            amid &= flat[place + offsets[n]] == flat[place - offsets[n]] == flat[place + offsets[0]]
        if amid:
            uniform /= _AMID_VISITS
            if uniform >= 1:
                for k in range(classes):
                    chances[site, k] = k == old
                continue
        for k in range(classes):
            for c in range(components):
                value = curves[k, 0, c]
                for f in range(len(fields)):
                    value += curves[k, 1 + f, c] * fields[f, place]
                values[k, c] = value
        if max(radii):
            _gather(pull, row, misfits, place, box, radii, blurs)
        else:
            for c in range(components):
                pull[c] = misfits[place * components + c]
        for k in range(classes):
            odds[k] = 0
            for c in range(components):
                change = values[k, c] - values[old, c]
                odds[k] += change * (pull[c] - site_precisions[site] * change / 2)
        for n in range(len(offsets)):
            for k in (flat[place + offsets[n]], flat[place - offsets[n]]):
                if k < classes:
                    odds[k] += couplings[n]
        new = _draw(odds, uniform)
        for k in range(classes):
            chances[site, k] = odds[k]
        if new != old:
            labels[site] = flat[place] = new
            for c in range(components):
                pull[c] = values[new, c] - values[old, c]
            _spread(pull, row, misfits, place, box, radii, linked, blurs, stencils)


@kernel
def _draw(odds: Array, uniform: np.float32) -> int:
    """It turns the log `odds` into probabilities."""
    best, total = odds[0], 0.0
    for k in range(len(odds)):
        best = max(best, odds[k])
    for k in range(len(odds)):
        odds[k] = np.exp(odds[k] - best) if odds[k] - best > _NO_CHANCE else 0.0
        total += odds[k]
    left, drawn = np.float64(uniform), 0
    for k in range(len(odds)):
        odds[k] /= total
        if left >= 0 and odds[k] > 0:
            left, drawn = left - odds[k], k
    return drawn


@kernel
def _reach(index: int, radius: int, length: int) -> tuple[int, int]:
    return max(index - radius, 0), min(index + radius + 1, length)


@kernel
def _gather(
    pull: Floats,
    row: Floats,
    misfits: Floats,
    place: int,
    box: tuple[int, ...],
    radii: tuple[int, ...],
    blurs: Floats,
) -> None:
    """The blurred `misfits` at one place. `row` is room to work in."""
    x, y, z = place // (box[1] * box[2]), place // box[2] % box[1], place % box[2]
    components, (z0, z1) = len(pull), _reach(z, radii[2], box[2])
    count = np.uint64((z1 - z0) * components)
    for n in range(count):
        row[n] = 0
    for i in range(*_reach(x, radii[0], box[0])):
        for j in range(*_reach(y, radii[1], box[1])):
            share = blurs[0, x, i + 1] * blurs[1, y, j + 1]
            start = np.uint64(((i * box[1] + j) * box[2] + z0) * components)
            for n in range(count):
                row[n] += share * misfits[start + n]
    for c in range(components):
        pull[c] = 0
        for k in range(z0, z1):
            pull[c] += blurs[2, z, k + 1] * row[(k - z0) * components + c]


@kernel
def _spread(
    change: Floats,
    row: Floats,
    misfits: Floats,
    place: int,
    box: tuple[int, ...],
    radii: tuple[int, ...],
    linked: bool,
    blurs: Floats,
    stencils: Floats,
) -> None:
    """Take a `change` of the sharp image at one place out of the weighted `misfits`."""
    x, y, z = place // (box[1] * box[2]), place // box[2] % box[1], place % box[2]
    z0, z1 = _reach(z, radii[2] + linked, box[2])
    count, components, first = np.uint64(z1 - z0), np.uint64(len(change)), np.uint64(z0)
    one, two = np.uint64(1), np.uint64(2)
    for i in range(*_reach(x, radii[0] + linked, box[0])):
        before, along, after = blurs[0, x, i], blurs[0, x, i + 1], blurs[0, x, i + 2]
        for j in range(*_reach(y, radii[1] + linked, box[1])):
            left, across, right = blurs[1, y, j], blurs[1, y, j + 1], blurs[1, y, j + 2]
            start, own = np.uint64((i * box[1] + j) * box[2] + z0), along * across
            for k in range(count):
                at, level = start + k, first + k
                sides = across * (before * stencils[1, at] + after * stencils[2, at])
                sides += along * (left * stencils[3, at] + right * stencils[4, at])
                ends = (
                    blurs[2, z, level] * stencils[5, at]
                    + blurs[2, z, level + two] * stencils[6, at]
                )
                row[k] = blurs[2, z, level + one] * (own * stencils[0, at] - sides) - own * ends
            for c in range(components):
                for k in range(count):
                    misfits[(start + k) * components + c] -= row[k] * change[c]
