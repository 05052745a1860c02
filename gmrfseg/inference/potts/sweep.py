"""The Gibbs sweep of a hidden Potts field: it draws each label given its neighbours and its data.

A site at level l has the class fractions f[l]. The prior of the field z is

    log p(z) = beta sum_{i~j} w_ij (1 - |f[z_i] - f[z_j]|^2 / 2) + sum_i (h[z_i] + f[z_i] . e_i)

plus a constant, with lattice weights w, level weights h and an external field e. Between pure
classes the first bracket is [z_i = z_j], which gives the Potts model (Zhu 2017, eq. 1.3). Sites of
one coding set are independent given the others, so they are updated together (algorithm 3 there).

Each update is antithetic. The current level is a point u in (0, 1) under the inverse distribution
function of the site's full conditional; the new level is that of u + s, modulo 1. Any s leaves the
conditional invariant, and a uniform s gives an independent draw. An s near 0.4 moves sites that
are in doubt more often, which halves the autocorrelation time of the class parameters.

Where u lies within its level's interval is the site's *phase*: uniform, and independent of all
else. It may be drawn afresh, or kept from the last sweep. Kept, it takes each site round its
conditional evenly, which leaves less noise in the sums over sites.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.potts.levels import Levels
from gmrfseg.inference.potts.neighbours import COUNT_UNIT, TILE, Stencil
from gmrfseg.inference.potts.tiles import (
    LOG2_E,
    LabelField,
    Likelihood,
    Prior,
    Tile,
    sum_log_normalisers,
    update_tiles,
)
from gmrfseg.machine.kernels import Floats
from gmrfseg.machine.threads import Team

#: The range of s. It is drawn anew for each sweep, since a fixed s can cycle between equal odds.
SHIFTS = (0.35, 0.45)

#: Expectations are handed over for so many sites at a time.
_BLOCK = 96 * TILE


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
        self._fractions = _single(levels.fractions)
        self._inliers = int(np.count_nonzero(~levels.outlier))
        absent = np.empty((levels.classes, 0), np.float32)
        self._external = absent if external is None else _single(external * np.float32(LOG2_E))

    def field(self, labels: NDArray[np.integer]) -> LabelField:
        """A new field with these levels at the sites."""
        return LabelField(labels.astype(np.uint8), self._lattice.to_box(labels, len(self._levels)))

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
        field: LabelField,
        beta: float,
        likelihood: Likelihood,
        rng: np.random.Generator,
        team: Team,
        *,
        probabilities: Floats | None = None,
        fractions: Floats | None = None,
        phases: NDArray[np.uint8] | None = None,
    ) -> None:
        """Update `field` in place.

        `probabilities` and `fractions`, (classes, sites), receive expectations under each site's
        full conditional: that a class is the main one, and of its share of the voxel. Any `phases`,
        which start out uniform, are updated too.
        """
        model, outputs = self._model(beta, likelihood), (probabilities, fractions)
        arguments = (
            LabelField(field.labels, field.box.reshape(-1)),
            *model,
            rng.integers(2**64, dtype=np.uint64),
            np.float32(rng.uniform(*SHIFTS)),
            field.labels[:0] if phases is None else phases,
        )
        block = _BLOCK if any(each is not None for each in outputs) else self._lattice.size

        def update(first: int, last: int, start: int, stop: int) -> None:
            tile, stop = Tile.of(*model[2:]), min(start + last * TILE, stop)
            for lo in range(start + first * TILE, stop, block):
                hi = min(lo + block, stop)
                sizes = (0 if each is None else hi - lo for each in outputs)
                parts = [np.empty((self._levels.classes, size), np.float32) for size in sizes]
                update_tiles(tile, lo, hi, *arguments, *parts)
                for output, part in zip(outputs, parts, strict=True):
                    if output is not None:
                        output[:, lo:hi] = part

        for start, stop in pairwise(self._lattice.coding_bounds.tolist()):
            team.split(update, -((start - stop) // TILE), start, stop)

    def log_pseudolikelihood(self, field: LabelField, beta: float, likelihood: Likelihood) -> float:
        """The sum over sites of log p(y_i | the neighbours' levels), in `likelihood`'s scale."""
        with_data, without = (
            sum_log_normalisers(Tile.of(*model[2:]), field.box.reshape(-1), *model)
            for model in (self._model(beta, likelihood), self._model(beta, self.no_data()))
        )
        return (with_data - without) / LOG2_E

    def _model(
        self, beta: float, likelihood: Likelihood
    ) -> tuple[NDArray[np.uint32], Stencil, Prior, Likelihood]:
        """The model as the kernels take it: in bits, in single precision, and contiguous."""
        coupling = np.float32(beta * LOG2_E / COUNT_UNIT)
        return (
            self._lattice.positions,
            self._stencil,
            Prior(self._pairs, self._fractions, self._inliers, coupling, self._external),
            likelihood._replace(
                values=_single(likelihood.values),
                offsets=_single(likelihood.offsets),
                means=_single(likelihood.means),
                whitening=_single(likelihood.whitening * np.sqrt(LOG2_E / 2)),
                log_scales=_single(LOG2_E * (likelihood.log_scales + self._levels.log_weights)),
            ),
        )


def _single(array: NDArray[np.floating]) -> Floats:
    return np.ascontiguousarray(array, np.float32)
