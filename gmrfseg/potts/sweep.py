"""The colour-by-colour Gibbs sweep of a hidden Potts field.

A site at level l has the class fractions f[l]. The prior of the field z is

    log p(z) = beta sum_{i~j} w_ij (1 - |f[z_i] - f[z_j]|^2 / 2) + sum_i (h[z_i] + f[z_i] . e_i)

plus a constant, with lattice weights w, level weights h and an external field e. Between pure
classes the first bracket is [z_i = z_j], which gives the Potts model (Zhu 2017, eq. 1.3). Sites of
one colour are independent given the others, so they are updated together (algorithm 3 there).

Each update is antithetic. The current level is a point u in (0, 1) under the inverse distribution
function of the site's full conditional; the new level is that of u + s, modulo 1. Any s leaves the
conditional invariant, and a uniform s gives an independent draw. An s near 1/2 moves sites that
are in doubt more often, which halves the autocorrelation time of the class parameters.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmrfseg.kernels import Floats, exp2, kernel, uniform
from gmrfseg.lattice import Lattice
from gmrfseg.potts.levels import Levels
from gmrfseg.potts.neighbours import COUNT_UNIT, TILE, Stencil, count_neighbours
from gmrfseg.threads import Team

#: The range of s. It is drawn anew for each sweep, since a fixed s can cycle between equal odds.
SHIFTS = (0.4, 0.6)

_LOG2_E = float(np.log2(np.e))


class Field(NamedTuple):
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
    log_scales
        (levels,).
    """

    values: Floats
    cells: NDArray[np.uint32]
    gains: Floats
    means: NDArray[np.floating]
    whitening: NDArray[np.floating]
    log_scales: NDArray[np.floating]


class _Prior(NamedTuple):
    """The prior in bits. Level l holds `shares[l]` of the two classes `pairs[l]`."""

    pairs: NDArray[np.int64]
    shares: Floats
    coupling: np.float32
    external: Floats


class Sweep:
    """Updates every site of a field once.

    Parameters
    ----------
    external
        The log prior weight of each class at each site, (classes, sites).
    """

    def __init__(self, lattice: Lattice, levels: Levels, external: Floats | None = None) -> None:
        self._lattice, self._levels = lattice, levels
        self._stencil = Stencil.build(lattice.box, lattice.steps, lattice.weights, levels.parts)
        self._pairs = np.argsort(-levels.parts, axis=1, kind="stable")[:, :2].copy()
        self._shares = np.take_along_axis(levels.fractions, self._pairs, 1).astype(np.float32)
        self._absent = np.empty((levels.classes, 0), np.float32)
        self._external = self._absent if external is None else external * np.float32(_LOG2_E)

    def field(self, labels: NDArray[np.integer]) -> Field:
        """A new field with these levels at the sites."""
        return Field(labels.astype(np.uint8), self._lattice.to_box(labels, len(self._levels)))

    def no_data(self) -> Likelihood:
        """A flat likelihood, under which sweeps sample the prior."""
        sites, levels = self._lattice.size, len(self._levels)
        return Likelihood(
            values=np.zeros((1, sites), np.float32),
            cells=np.zeros(sites, np.uint32),
            gains=np.ones((1, 1), np.float32),
            means=np.zeros((levels, 1)),
            whitening=np.zeros((levels, 1, 1)),
            log_scales=np.zeros(levels),
        )

    def __call__(
        self,
        field: Field,
        beta: float,
        likelihood: Likelihood,
        rng: np.random.Generator,
        team: Team,
        *,
        probabilities: Floats | None = None,
        fractions: Floats | None = None,
    ) -> None:
        """Update `field` in place.

        `probabilities` and `fractions`, (classes, sites), receive expectations under each site's
        full conditional: that a class is the main one, and of its share of the voxel.
        """
        coupling = np.float32(beta * _LOG2_E / COUNT_UNIT)
        log_scales = _LOG2_E * (likelihood.log_scales + self._levels.log_weights)
        arguments = (
            Field(field.labels, field.box.reshape(-1)),
            self._lattice.positions,
            self._stencil,
            _Prior(self._pairs, self._shares, coupling, self._external),
            likelihood._replace(
                means=_single(likelihood.means),
                whitening=_single(likelihood.whitening * np.sqrt(_LOG2_E / 2)),
                log_scales=_single(log_scales),
            ),
            rng.integers(2**64, dtype=np.uint64),
            np.float32(rng.uniform(*SHIFTS)),
            self._absent if probabilities is None else probabilities,
            self._absent if fractions is None else fractions,
        )
        for start, stop in pairwise(self._lattice.colour_bounds):
            team.split(_update_tiles, -((start - stop) // TILE), start, stop, *arguments)


def _single(array: NDArray[np.floating]) -> Floats:
    return np.ascontiguousarray(array, np.float32)


@kernel
def _update_tiles(
    first: int,
    last: int,
    start: int,
    stop: int,
    field: Field,
    positions: NDArray[np.uint32],
    stencil: Stencil,
    prior: _Prior,
    likelihood: Likelihood,
    key: np.uint64,
    shift: np.float32,
    probabilities: Floats,
    fractions: Floats,
) -> None:
    """Update tiles `first` to `last` of the colour that holds the sites `start` to `stop`."""
    levels, classes, channels = len(prior.pairs), len(prior.external), len(likelihood.values)
    packed, counts = np.empty(TILE, np.uint64), np.empty((classes, TILE), np.int32)
    pull, gains = np.empty((classes + 1, TILE), np.float32), np.empty((channels, TILE), np.float32)
    odds, scratch = np.zeros((levels + 1, TILE), np.float32), np.empty((2, TILE), np.float32)
    chosen = np.empty(TILE, np.int32)
    for tile in range(first, last):
        lo = start + tile * TILE
        hi = min(lo + TILE, stop)
        here, labels = positions[lo:hi], field.labels[lo:hi]
        count_neighbours(field.box, here, stencil, packed, counts)
        _pull_of_classes(counts, prior, lo, hi, pull)
        _log_odds(pull, prior, likelihood, lo, hi, gains, scratch, odds)
        _accumulate(odds, scratch[0], hi - lo)
        _choose(odds, labels, key, lo, shift, scratch[0], chosen)
        box = field.box
        for t in range(hi - lo):
            box[here[t]] = labels[t]
        if probabilities.size:
            _expect(odds, prior, True, lo, hi, scratch[0], probabilities)
        if fractions.size:
            _expect(odds, prior, False, lo, hi, scratch[0], fractions)


@kernel
def _pull_of_classes(
    counts: NDArray[np.int32], prior: _Prior, lo: int, hi: int, pull: Floats
) -> None:
    """Each class's pull from neighbours and external field; last, the neighbours' total pull."""
    total, coupling = pull[-1], prior.coupling
    total[:] = 0
    for k in range(len(counts)):
        for t in range(hi - lo):
            pull[k, t] = coupling * np.float32(counts[k, t])
            total[t] += pull[k, t]
        if prior.external.size:
            external = prior.external[k, lo:hi]
            for t in range(hi - lo):
                pull[k, t] += external[t]


@kernel
def _log_odds(
    pull: Floats,
    prior: _Prior,
    likelihood: Likelihood,
    lo: int,
    hi: int,
    gains: Floats,
    scratch: Floats,
    odds: Floats,
) -> None:
    """Level l's log odds in bits go to ``odds[l + 1]``, and the largest to ``scratch[0]``."""
    values, cells, cell_gains, means, whitening, log_scales = likelihood
    size, channels, cells = hi - lo, len(values), cells[lo:hi]
    for c in range(channels):
        for t in range(size):
            gains[c, t] = cell_gains[c, cells[t]]
    top, residual, total, first = scratch[0], scratch[1], pull[-1], values[0, lo:hi]
    top[:] = -1e30
    for level in range(len(means)):
        a, b = prior.pairs[level, 0], prior.pairs[level, 1]
        share_a, share_b = prior.shares[level, 0], prior.shares[level, 1]
        half_square = (share_a * share_a + share_b * share_b) * np.float32(0.5)
        mean, weight, constant = means[level, 0], whitening[level, 0, 0], log_scales[level]
        row = level + 1
        # One fused loop serves the usual case of a single channel.
        for t in range(size):
            r = weight * (first[t] - gains[0, t] * mean)
            pulled = share_a * pull[a, t] + share_b * pull[b, t] - half_square * total[t]
            odds[row, t] = constant + pulled - r * r
        for c in range(1, channels):
            residual[:] = 0
            for d in range(c + 1):
                mean, weight, y = means[level, d], whitening[level, c, d], values[d, lo:hi]
                for t in range(size):
                    residual[t] += weight * (y[t] - gains[d, t] * mean)
            for t in range(size):
                odds[row, t] -= residual[t] * residual[t]
        for t in range(size):
            top[t] = max(top[t], odds[row, t])


@kernel
def _accumulate(odds: Floats, top: Floats, size: int) -> None:
    """Turn log odds into running sums of odds: level l spans ``odds[l]`` to ``odds[l + 1]``."""
    for level in range(len(odds) - 1):
        below, above = odds[level], odds[level + 1]
        for t in range(size):
            above[t] = below[t] + exp2(above[t] - top[t])


@kernel
def _choose(
    odds: Floats,
    labels: NDArray[np.uint8],
    key: np.uint64,
    lo: int,
    shift: np.float32,
    point: Floats,
    chosen: NDArray[np.int32],
) -> None:
    """Move each label to the level that lies `shift` of the way round from it."""
    size, total = len(labels), odds[-1]
    for t in range(size):
        point[t] = uniform(key, np.uint64(lo + t))
    for t in range(size):
        below, above = odds[labels[t], t], odds[np.uint64(labels[t]) + np.uint64(1), t]
        point[t] = below + point[t] * (above - below)
    for t in range(size):
        moved = point[t] + shift * total[t]
        point[t] = moved - total[t] if moved > total[t] else moved
        chosen[t] = 0
    for level in range(1, len(odds) - 1):
        for t in range(size):
            chosen[t] += np.int32(odds[level, t] < point[t])
    for t in range(size):
        labels[t] = chosen[t]


@kernel
def _expect(
    odds: Floats, prior: _Prior, main_only: bool, lo: int, hi: int, scale: Floats, out: Floats
) -> None:
    """Average each level's fractions, or the indicator of its main class, into `out`."""
    total = odds[-1]
    for t in range(hi - lo):
        scale[t] = np.float32(1) / total[t]
    for k in range(len(out)):
        out[k, lo:hi] = 0
    for level in range(len(odds) - 1):
        below, above = odds[level], odds[level + 1]
        for side in range(2):
            share = np.float32(side == 0) if main_only else prior.shares[level, side]
            if share:
                row = out[prior.pairs[level, side], lo:hi]
                for t in range(hi - lo):
                    row[t] += share * scale[t] * (above[t] - below[t])
