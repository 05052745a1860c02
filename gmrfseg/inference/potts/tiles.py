"""The kernel of `sweep`, which updates a tile of sites at a time in loops that vectorise."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gmrfseg.inference.potts.neighbours import TILE, Stencil, count_neighbours, tile_rows
from gmrfseg.machine.instructions import larger
from gmrfseg.machine.kernels import Array, Floats, exp2, inlined, kernel, subkernel, uniform

LOG2_E = float(np.log2(np.e))

NO_SUSPECTS = np.zeros(0, np.float32)
NO_OFFSETS = np.zeros((0, 0, 0), np.float32)
NOWHERE = np.zeros(0, np.bool_)


class LabelField(NamedTuple):
    """The level of each site, held twice: in site order, and in the lattice's box."""

    labels: NDArray[np.uint8]
    box: NDArray[np.uint8]


class Likelihood(NamedTuple):
    """log p(y_i | level l) = log_scales[l] - |whitening[l] (y_i - gains[cells[i]] means[l])|^2 / 2.

    Attributes
    ----------
    values
        y, (channels, sites), float32.
    cells, gains
        The cell of each site, (sites,), and the bias in each cell, (channels, cells), float32.
    means
        (levels, channels).
    whitening
        Lower triangular, (levels, channels, channels); zero for a level with a flat density.
        For independent channels, only its diagonal, (levels, 1, channels); they take no gains.
    log_scales
        (levels,).
    suspicion
        What each site adds to the log weight of the outlier levels, (sites,); empty if no site
        can be at one.
    offsets
        What each class adds to its mean at each site, (channels, classes, sites), or empty. A
        level takes them by its fractions, and no gain multiplies them.
    has_offset
        Whether any of those is not 0, (sites,), or empty.
    blends
        Whether each mixed level has the mean of its fractions, and the noise of its classes.
    """

    values: Floats
    cells: NDArray[np.uint32]
    gains: Floats
    means: NDArray[np.floating]
    whitening: NDArray[np.floating]
    log_scales: NDArray[np.floating]
    suspicion: Floats = NO_SUSPECTS
    offsets: Floats = NO_OFFSETS
    has_offset: NDArray[np.bool_] = NOWHERE
    blends: bool = False

    @classmethod
    def independent(cls, values: Floats, means: Array, inverse_sds: Array) -> Self:
        """Several independent channels, with `means` and `inverse_sds` (levels, channels)."""
        return cls(
            values=values,
            cells=np.zeros(0, np.uint32),
            gains=np.zeros((0, 0), np.float32),
            means=means,
            whitening=inverse_sds[:, None],
            log_scales=np.log(inverse_sds).sum(axis=1),
        )


class Prior(NamedTuple):
    """The prior in bits. Level l holds no classes but the two in `pairs[l]`.

    The first `inliers` levels are no outliers.
    """

    pairs: NDArray[np.int64]
    fractions: Floats
    main: Floats
    inliers: int
    coupling: np.float32
    external: Floats


class Tile(NamedTuple):
    """Working arrays, with a column for each site of a tile.

    What a loop reads and what it writes are separate arrays: between rows of one array, LLVM's
    test for overlap fails, and the loop runs a site at a time.
    """

    packed: NDArray[np.uint64]
    counts: NDArray[np.int32]
    chosen: NDArray[np.int32]
    pull: Floats
    misses: Floats
    gains: Floats
    shifted: Floats
    odds: Floats
    total_pull: Floats
    top: Floats
    total: Floats
    scratch: Floats
    zeros: Floats

    @classmethod
    def of(cls, prior: Prior, likelihood: Likelihood) -> Self:
        (levels, classes), channels = prior.fractions.shape, len(likelihood.gains)
        blocks = classes, classes, classes, channels, channels, levels + 1
        rows = tile_rows(sum(blocks) + 8)
        counts, *blocked, lines = np.split(rows, np.cumsum(blocks))
        packed = lines[:2].reshape(-1).view(np.uint64)
        whole = packed, counts.view(np.int32), lines[2].view(np.int32)
        return cls(*whole, *blocked, *lines[3:])


@kernel
def update_tiles(
    tile: Tile,
    start: int,
    stop: int,
    field: LabelField,
    positions: NDArray[np.uint32],
    stencil: Stencil,
    prior: Prior,
    likelihood: Likelihood,
    key: np.uint64,
    shift: np.float32,
    probabilities: Floats,
    fractions: Floats,
) -> None:
    """Update the sites `start` to `stop`, which are of one coding set."""
    box = field.box
    for lo in range(start, stop, TILE):
        hi = min(lo + TILE, stop)
        here, labels = positions[lo:hi], field.labels[lo:hi]
        levels = _conditionals(tile, box, here, stencil, prior, likelihood, lo)
        _choose(tile, levels, labels, key, lo, shift)
        for t in range(hi - lo):
            box[here[t]] = labels[t]
        if probabilities.size:
            _expect(tile, prior.main[:levels], lo, hi, probabilities)
        if fractions.size:
            _expect(tile, prior.fractions[:levels], lo, hi, fractions)


@kernel
def sum_log_normalisers(
    tile: Tile,
    box: NDArray[np.uint8],
    positions: NDArray[np.uint32],
    stencil: Stencil,
    prior: Prior,
    likelihood: Likelihood,
) -> float:
    """The sum over sites of the logarithm of their total odds, in bits."""
    bits = 0.0
    for lo in range(0, len(positions), TILE):
        here = positions[lo : lo + TILE]
        _conditionals(tile, box, here, stencil, prior, likelihood, lo)
        for t in range(len(here)):
            bits += tile.top[t] + np.log2(tile.total[t])
    return bits


@inlined
def _conditionals(
    tile: Tile,
    box: NDArray[np.uint8],
    here: NDArray[np.uint32],
    stencil: Stencil,
    prior: Prior,
    likelihood: Likelihood,
    lo: int,
) -> int:
    """Fill the tile with its sites' running odds, and return how many levels are possible."""
    hi = lo + len(here)
    count_neighbours(box, here, stencil, tile.packed, tile.counts)
    _pull_of_classes(tile, prior, lo, hi)
    # Most tiles hold no suspect, and skip the outlier levels altogether.
    levels = len(prior.pairs) if _any_suspect(likelihood.suspicion[lo:hi]) else prior.inliers
    if len(likelihood.gains):
        # Most tiles lie in cortex and white matter, which have no offsets.
        shifts, done = _any(likelihood.has_offset[lo:hi]), 0
        _look_up_gains(tile.gains, likelihood.gains, likelihood.cells[lo:hi])
        if likelihood.blends and len(likelihood.values) == 1:
            _blended_log_odds(tile, prior, likelihood, shifts, lo, hi)
            done = prior.inliers
        _log_odds(tile, prior, likelihood, shifts, range(done, levels), lo, hi)
    else:
        _independent_log_odds(tile, likelihood, levels, lo, hi)
    _accumulate(tile, levels, hi - lo)
    return levels


@subkernel
def _any_suspect(suspicion: Floats) -> bool:
    found = False
    for t in range(len(suspicion)):
        found |= suspicion[t] > -1e29
    return found


@subkernel
def _pull_of_classes(tile: Tile, prior: Prior, lo: int, hi: int) -> None:
    """The neighbours' total pull, and each class's pull from neighbours and external field."""
    counts, pull, total_pull, coupling = tile.counts, tile.pull, tile.total_pull, prior.coupling
    for t in range(hi - lo):
        total_pull[t] = 0
    for k in range(len(counts)):
        for t in range(hi - lo):
            from_neighbours = coupling * np.float32(counts[k, t])
            pull[k, t] = from_neighbours
            total_pull[t] += from_neighbours
        if prior.external.size:
            external = prior.external[k, lo:hi]
            for t in range(hi - lo):
                pull[k, t] += external[t]


@subkernel
def _look_up_gains(gains: Floats, of_cells: Floats, cells: NDArray[np.uint32]) -> None:
    for c in range(len(gains)):
        for t in range(len(cells)):
            gains[c, t] = of_cells[c, cells[t]]


@subkernel
def _log_odds(
    tile: Tile, prior: Prior, likelihood: Likelihood, shifts: bool, levels: range, lo: int, hi: int
) -> None:
    """Level l's log odds, in bits, go to ``odds[l + 1]``."""
    values, _, _, means, whitening, log_scales, suspicion, offsets = likelihood[:8]
    pull, total_pull, gains, odds = tile.pull, tile.total_pull, tile.gains, tile.odds
    size, residual, shifted, suspicion = hi - lo, tile.scratch, tile.shifted, suspicion[lo:hi]
    for level in levels:
        a, b, row = prior.pairs[level, 0], prior.pairs[level, 1], level + 1
        share_a, share_b = prior.fractions[level, a], prior.fractions[level, b]
        half_square = (share_a * share_a + share_b * share_b) * np.float32(0.5)
        mean, weight, constant = means[level, 0], whitening[level, 0, 0], log_scales[level]
        for c in range(len(values) if shifts else 0):
            y, of_a, of_b = values[c, lo:hi], offsets[c, a, lo:hi], offsets[c, b, lo:hi]
            for t in range(size):
                shifted[c, t] = y[t] - share_a * of_a[t] - share_b * of_b[t]
        first = shifted[0, :size] if shifts else values[0, lo:hi]
        # One fused loop serves the usual case of a single channel.
        for t in range(size):
            r = weight * (first[t] - gains[0, t] * mean)
            pulled = share_a * pull[a, t] + share_b * pull[b, t] - half_square * total_pull[t]
            odds[row, t] = constant + pulled - r * r
        if level >= prior.inliers:
            for t in range(size):
                odds[row, t] += np.float32(LOG2_E) * suspicion[t]
        for c in range(1, len(values)):
            for t in range(size):
                residual[t] = 0
            for d in range(c + 1):
                mean, weight = means[level, d], whitening[level, c, d]
                y = shifted[d, :size] if shifts else values[d, lo:hi]
                for t in range(size):
                    residual[t] += weight * (y[t] - gains[d, t] * mean)
            for t in range(size):
                odds[row, t] -= residual[t] * residual[t]


@subkernel
def _blended_log_odds(
    tile: Tile, prior: Prior, likelihood: Likelihood, shifts: bool, lo: int, hi: int
) -> None:
    """The inliers of one channel. A mixture's residual lies between its classes' `misses`."""
    size, pull, total_pull, misses = hi - lo, tile.pull, tile.total_pull, tile.misses
    y, gains, odds = likelihood.values[0, lo:hi], tile.gains[0], tile.odds
    weight, classes = likelihood.whitening[0, 0, 0], len(pull)
    for k in range(classes):
        mean, constant, row = likelihood.means[k, 0], likelihood.log_scales[k], odds[k + 1]
        offsets = likelihood.offsets[0, k, lo:hi] if shifts else tile.zeros
        for t in range(size):
            miss = weight * (y[t] - offsets[t] - gains[t] * mean)
            misses[k, t] = miss
            row[t] = constant + pull[k, t] - np.float32(0.5) * total_pull[t] - miss * miss
    # The mixtures of a pair come in a row. Two at a time share what they read.
    for level in range(classes, prior.inliers, 2):
        a, b = prior.pairs[level, 0], prior.pairs[level, 1]
        one, two = odds[level + 1], odds[level + 2]
        near, far = prior.fractions[level, b], prior.fractions[level + 1, b]
        constant, half = likelihood.log_scales[level], np.float32(0.5)
        near_like, far_like = near - near * near - half, far - far * far - half
        for t in range(size):
            own, towards = constant + pull[a, t], pull[b, t] - pull[a, t]
            start, gap, total = misses[a, t], misses[b, t] - misses[a, t], total_pull[t]
            one[t] = own + near * towards + near_like * total - (start + near * gap) ** 2
            two[t] = own + far * towards + far_like * total - (start + far * gap) ** 2


@subkernel
def _any(flags: NDArray[np.bool_]) -> bool:
    found = False
    for t in range(len(flags)):
        found |= flags[t]
    return found


@subkernel
def _independent_log_odds(
    tile: Tile, likelihood: Likelihood, levels: int, lo: int, hi: int
) -> None:
    """As `_log_odds`, for pure classes, at a cost that is linear in the number of channels."""
    values, _, _, means, whitening, log_scales = likelihood[:6]
    size, odds, pull, squares = hi - lo, tile.odds, tile.pull, tile.scratch
    for level in range(levels):
        for t in range(size):
            squares[t] = 0
        # Two channels at a time halve the traffic on `squares`. An odd one out gets no partner.
        for c in range(0, len(values), 2):
            d = min(c + 1, len(values) - 1)
            weight, other_weight = (
                whitening[level, 0, c],
                whitening[level, 0, d] * np.float32(d - c),
            )
            centre, other_centre = weight * means[level, c], other_weight * means[level, d]
            y, other = values[c, lo:hi], values[d, lo:hi]
            for t in range(size):
                r, s = weight * y[t] - centre, other_weight * other[t] - other_centre
                squares[t] += r * r + s * s
        constant, total_pull = log_scales[level], tile.total_pull
        for t in range(size):
            pulled = pull[level, t] - np.float32(0.5) * total_pull[t]
            odds[level + 1, t] = constant + pulled - squares[t]


@subkernel
def _accumulate(tile: Tile, levels: int, size: int) -> None:
    """Turn log odds into running sums of odds: level l spans ``odds[l]`` to ``odds[l + 1]``."""
    odds, top, total = tile.odds, tile.top, tile.total
    for t in range(size):
        top[t], total[t] = odds[1, t], 0
    for row in range(2, levels + 1, 3):
        second, third = min(row + 1, levels), min(row + 2, levels)
        for t in range(size):
            top[t] = larger(larger(top[t], odds[row, t]), larger(odds[second, t], odds[third, t]))
    # Two at a time keep the processor busy while each waits for its polynomial.
    for row in range(1, levels, 2):
        one, two = odds[row], odds[row + 1]
        for t in range(size):
            running = total[t] + exp2(one[t] - top[t])
            further = running + exp2(two[t] - top[t])
            one[t], two[t], total[t] = running, further, further
    for t in range(size if levels % 2 else 0):
        running = total[t] + exp2(odds[levels, t] - top[t])
        total[t], odds[levels, t] = running, running


@subkernel
def _choose(
    tile: Tile, levels: int, labels: NDArray[np.uint8], key: np.uint64, lo: int, shift: np.float32
) -> None:
    """Move each label to the level that lies `shift` of the way round from it."""
    size, odds, total, point, chosen = len(labels), tile.odds, tile.total, tile.scratch, tile.chosen
    below, above = tile.top, tile.total_pull
    for t in range(size):
        own = min(np.uint64(labels[t]), np.uint64(levels - 1))
        below[t], above[t] = odds[own, t], odds[own + np.uint64(1), t]
    for t in range(size):
        within = uniform(key, np.uint64(lo + t))
        moved = below[t] + within * (above[t] - below[t]) + shift * total[t]
        point[t] = moved - total[t] if moved > total[t] else moved
        chosen[t] = 0
    # Two rows at a time halve the traffic on `chosen`. No point lies beyond the last row.
    for row in range(1, levels, 2):
        for t in range(size):
            chosen[t] += np.int32(odds[row, t] < point[t]) + np.int32(odds[row + 1, t] < point[t])
    for t in range(size):
        labels[t] = chosen[t]


@subkernel
def _expect(tile: Tile, table: Floats, lo: int, hi: int, out: Floats) -> None:
    """Average `table` (levels, classes) over each site's conditional, into `out`."""
    size, odds, total, sums = hi - lo, tile.odds, tile.total, tile.scratch
    for k in range(len(out)):
        for t in range(size):
            sums[t] = 0
        for level in range(len(table)):
            share = table[level, k]
            if share:
                for t in range(size):
                    sums[t] += share * (odds[level + 1, t] - odds[level, t])
        row = out[k, lo:hi]
        for t in range(size):
            row[t] = sums[t] / total[t]
