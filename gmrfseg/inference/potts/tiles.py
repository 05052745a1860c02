"""The kernel of `sweep`, which looks up a tile of sites, and then updates them in lanes."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gmrfseg.inference.potts.levels import PARTS
from gmrfseg.inference.potts.neighbours import TILE, Stencil, aligned_rows, count_neighbours
from gmrfseg.machine.kernels import (
    Array,
    Floats,
    fused,
    in_place,
    inlined,
    kernel,
    uniform,
)
from gmrfseg.machine.lanes import WIDTH, Lanes, anywhere, exp2, full, load, maximum, store, where

LOG2_E = float(np.log2(np.e))

#: A phase is kept in so many steps. In each sweep, this share of the tiles forget theirs: else
#: sites that a poor start has put in step would stay so.
PHASES, FORGETTING = 32, 0.25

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
    """The prior in bits. Level l holds no classes but `pairs[l]`, the main one first.

    The first `inliers` levels are no outliers.
    """

    pairs: NDArray[np.int64]
    fractions: Floats
    inliers: int
    coupling: np.float32
    external: Floats


class Tile(NamedTuple):
    """Working arrays. The first four have a column for each site of a tile, the rest for a lane."""

    packed: NDArray[np.uint64]
    counts: NDArray[np.int32]
    gains: Floats
    within: Floats
    pull: Floats
    misses: Floats
    odds: Floats
    sums: Floats

    @classmethod
    def of(cls, prior: Prior, likelihood: Likelihood) -> Self:
        (levels, classes), channels = prior.fractions.shape, len(likelihood.gains)
        return cls(
            np.zeros(TILE, np.uint64),
            aligned_rows(classes, TILE).view(np.int32),
            aligned_rows(channels, TILE),
            aligned_rows(1, TILE)[0],
            *(
                aligned_rows(rows, WIDTH)
                for rows in (classes, max(classes, channels), levels, 2 * classes)
            ),
        )


@in_place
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
    phases: NDArray[np.uint8],
    probabilities: Floats,
    fractions: Floats,
) -> None:
    """Update the sites `start` to `stop`, which are of one coding set.

    `probabilities` and `fractions` have a column for each of them, or none.
    """
    box = field.box
    for lo in range(start, stop, TILE):
        hi = min(lo + TILE, stop)
        here, labels, kept = positions[lo:hi], field.labels[lo:hi], phases[lo:hi]
        remembers = kept.size > 0 and uniform(~key, np.uint64(lo)) > FORGETTING
        _prepare(tile, box, here, stencil, likelihood, lo)
        for t in range(hi - lo):
            tile.within[t] = uniform(key, np.uint64(lo + t))
        for t in range(0, hi - lo, WIDTH):
            levels, top = _log_odds(tile, prior, likelihood, t, lo + t)
            own, within = load(labels, t), load(tile.within, t)
            # Outliers are too few for their cycles to average out, so suspects start afresh.
            if remembers and levels == prior.inliers:
                within = (load(kept, t) + within) * (1 / PHASES)
            total, point = _accumulate(tile.odds, levels, top, own, within)
            chosen, phase = _choose(tile.odds, levels, total, point + shift * total)
            store(labels, t, chosen)
            if kept.size:
                store(kept, t, phase)
            if probabilities.size or fractions.size:
                _expect(tile, prior, levels)
                for k in range(len(probabilities) if probabilities.size else 0):
                    store(probabilities, (k, lo - start + t), load(tile.sums, k) / total)
                for k in range(len(fractions) if fractions.size else 0):
                    share = load(tile.sums, len(fractions) + k) / total
                    store(fractions, (k, lo - start + t), share)
        for t in range(hi - lo):
            box[here[t]] = labels[t]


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
    bits, tops, totals = 0.0, np.empty(TILE, np.float32), np.empty(TILE, np.float32)
    for lo in range(0, len(positions), TILE):
        here = positions[lo : lo + TILE]
        _prepare(tile, box, here, stencil, likelihood, lo)
        for t in range(0, len(here), WIDTH):
            levels, top = _log_odds(tile, prior, likelihood, t, lo + t)
            store(tops, t, top)
            store(totals, t, _accumulate(tile.odds, levels, top, full(0), full(0))[0])
        for t in range(len(here)):
            bits += tops[t] + np.log2(totals[t])
    return bits


@inlined
def _prepare(
    tile: Tile,
    box: NDArray[np.uint8],
    here: NDArray[np.uint32],
    stencil: Stencil,
    likelihood: Likelihood,
    lo: int,
) -> None:
    """Fill in what must be looked up a site at a time."""
    count_neighbours(box, here, stencil, tile.packed, tile.counts)
    cells = likelihood.cells[lo : lo + len(here)]
    for c in range(len(tile.gains)):
        gains, of_cells = tile.gains[c], likelihood.gains[c]
        for t in range(len(cells)):
            gains[t] = of_cells[cells[t]]


@inlined
def _log_odds(
    tile: Tile, prior: Prior, likelihood: Likelihood, t: int, site: int
) -> tuple[int, Lanes]:
    """Fill in the log odds in bits, from column `t` of the tile and from this `site` onwards.

    Returns how many levels are possible, and the largest of their log odds.
    """
    total_pull = full(0)
    for k in range(len(tile.pull)):
        pull = prior.coupling * load(tile.counts, (k, t))
        total_pull += pull
        if prior.external.size:
            pull += load(prior.external, (k, site))
        store(tile.pull, k, pull)
    # Most sites are no suspects, and have no offsets.
    suspicion = load(likelihood.suspicion, site) if likelihood.suspicion.size else full(-1e30)
    levels = len(prior.pairs) if anywhere(suspicion > -1e29) else prior.inliers
    shifts = likelihood.has_offset.size > 0 and anywhere(load(likelihood.has_offset, site) > 0)
    top, done = full(-1e38), 0
    if likelihood.blends and len(likelihood.values) == 1:
        top, done = _blended(tile, prior, likelihood, total_pull, shifts, t, site), prior.inliers
    for level in range(done, levels):
        a, b = prior.pairs[level, 0], prior.pairs[level, 1]
        share_a, share_b = prior.fractions[level, a], prior.fractions[level, b]
        half_square = (share_a * share_a + share_b * share_b) * np.float32(0.5)
        pulled = share_a * load(tile.pull, a) + share_b * load(tile.pull, b)
        odds = likelihood.log_scales[level] + (pulled - half_square * total_pull)
        if level >= prior.inliers:
            odds += LOG2_E * suspicion
        elif len(tile.gains):
            odds -= _squared_distance(tile, prior, likelihood, level, shifts, t, site)
        else:
            odds -= _independent_squares(likelihood, level, site)
        store(tile.odds, level, odds)
        top = maximum(top, odds)
    return levels, top


@fused
def _blended(
    tile: Tile,
    prior: Prior,
    likelihood: Likelihood,
    total_pull: Lanes,
    shifts: bool,
    t: int,
    site: int,
) -> Lanes:
    """The inliers of one channel. Between two classes, the log odds are a parabola."""
    y, gain = load(likelihood.values, (0, site)), load(tile.gains, (0, t))
    weight, classes, top = likelihood.whitening[0, 0, 0], len(tile.pull), full(-1e38)
    for k in range(classes):
        own = y - load(likelihood.offsets, (0, k, site)) if shifts else y
        miss = weight * (own - gain * likelihood.means[k, 0])
        odds = likelihood.log_scales[k] + load(tile.pull, k) - 0.5 * total_pull - miss * miss
        store(tile.misses, k, miss)
        store(tile.odds, k, odds)
        top = maximum(top, odds)
    for first in range(classes, prior.inliers, PARTS - 1):
        a, b = prior.pairs[first, 0], prior.pairs[first, 1]
        start, pull = load(tile.misses, a), load(tile.pull, a)
        gap, towards = load(tile.misses, b) - start, load(tile.pull, b) - pull + total_pull
        own = likelihood.log_scales[first] + pull - 0.5 * total_pull
        for n in range(PARTS - 1):
            share = np.float32((n + 1) / PARTS)
            miss = start + share * gap
            odds = own + share * (towards - share * total_pull) - miss * miss
            store(tile.odds, first + n, odds)
            top = maximum(top, odds)
    return top


@fused
def _squared_distance(
    tile: Tile, prior: Prior, likelihood: Likelihood, level: int, shifts: bool, t: int, site: int
) -> Lanes:
    """That of the whitened values from a level's mean."""
    squares = full(0)
    for c in range(len(likelihood.values)):
        miss = load(likelihood.values, (c, site))
        for n in range(2 if shifts else 0):
            k = prior.pairs[level, n]
            miss -= prior.fractions[level, k] * load(likelihood.offsets, (c, k, site))
        store(tile.misses, c, miss - load(tile.gains, (c, t)) * likelihood.means[level, c])
        whitened = full(0)
        for d in range(c + 1):
            whitened += likelihood.whitening[level, c, d] * load(tile.misses, d)
        squares += whitened * whitened
    return squares


@fused
def _independent_squares(likelihood: Likelihood, level: int, site: int) -> Lanes:
    """The same, at a cost that is linear in the number of channels."""
    squares = full(0)
    for c in range(len(likelihood.values)):
        miss = load(likelihood.values, (c, site)) - likelihood.means[level, c]
        whitened = likelihood.whitening[level, 0, c] * miss
        squares += whitened * whitened
    return squares


@fused
def _accumulate(
    odds: Floats, levels: int, top: Lanes, labels: Lanes, within: Lanes
) -> tuple[Lanes, Lanes]:
    """Turn log odds into running sums of odds, in which each level spans an interval.

    Returns their total, and the point that lies `within` the interval of each label.
    """
    total, below, above = full(0), full(0), full(0)
    for level in range(levels):
        reached = labels > level - 1
        below = where(reached, total, below)
        total += exp2(load(odds, level) - top)
        above = where(reached, total, above)
        store(odds, level, total)
    return total, below + within * (above - below)


@fused
def _choose(odds: Floats, levels: int, total: Lanes, point: Lanes) -> tuple[Lanes, Lanes]:
    """The level that spans `point`, which may have gone once round, and the phase there."""
    point = where(point > total, point - total, point)
    chosen, below, above = full(0), full(0), load(odds, 0)
    for level in range(1, levels):
        start = load(odds, level - 1)
        passed = point > start
        chosen += where(passed, 1, 0)
        below, above = where(passed, start, below), where(passed, load(odds, level), above)
    phase = PHASES * (point - below) / (above - below)
    return chosen, where(phase > PHASES - 1, PHASES - 1, phase)


@fused
def _expect(tile: Tile, prior: Prior, levels: int) -> None:
    """Sum the odds for each class: where it is the main one, and then by its fractions."""
    sums, classes, below = tile.sums, len(tile.pull), full(0)
    for row in range(len(sums)):
        store(sums, row, full(0))
    for level in range(levels):
        above, a, b = load(tile.odds, level), prior.pairs[level, 0], prior.pairs[level, 1]
        odds, below = above - below, above
        store(sums, a, load(sums, a) + odds)
        store(sums, classes + a, load(sums, classes + a) + prior.fractions[level, a] * odds)
        store(sums, classes + b, load(sums, classes + b) + prior.fractions[level, b] * odds)
