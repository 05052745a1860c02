"""The rates of the mean curve of some sites, by the kinetic model and not by its tangents."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gmrfseg.inference.mcmc.model import State
from gmrfseg.machine.kernels import Array, Floats
from gmrfseg.pipelines.kinetic.kinetics.updates import Target, climb
from gmrfseg.pipelines.kinetic.varying.model import VaryingMixture

_RESTARTS = 8


@dataclass(frozen=True, eq=False)
class MeanCurves:
    """Of each group of sites, (groups, frames): the sharp curve as `fitted`, and its `misfits`."""

    model: VaryingMixture
    sizes: NDArray[np.intp]
    fitted: Array
    misfits: Array

    @classmethod
    def of(cls, model: VaryingMixture, state: State, groups: NDArray[Any], count: int) -> Self:
        """`groups` has each site's, from 0 to below `count`."""
        departures, positions = model.departures(state), model.scanner.lattice.positions
        labels, scores = state["labels"], state["scores"]
        sizes, classes = np.bincount(groups, minlength=count), model.classes
        totals = departures.own(scores)[labels].T + departures.fields(scores)[:, positions]
        shares = _sums(
            groups.astype(np.intp) * classes + labels,
            np.vstack([np.ones(len(labels)), totals]),
            count * classes,
        )
        fitted = shares.reshape(count, -1) @ model.tangents.frame_curves.reshape(
            -1, len(model.to_frames)
        )
        left = model.misfits(state).reshape(len(model.data), -1)[:, positions]
        misfits = _sums(groups, left, count) @ model.to_frames.T
        return cls(
            model, sizes, *(each / np.maximum(sizes, 1)[:, None] for each in (fitted, misfits))
        )

    def coordinates(
        self, group: int, curve: Array, starts: Sequence[Array], near: float = 1
    ) -> Array:
        """The best from these `starts`, for a `curve` that is as precise as this group's mean."""
        noise, compartments = self.model.noise, self.model.tangents.compartments
        weights = self.sizes[group] / noise.frame_sds**2 / noise.pooling()[0]
        target = Target(curve, weights, compartments.prior)
        climbs = (climb(start, compartments.equations, target, 100, near) for start in starts)
        return max(climbs, key=lambda outcome: outcome[0])[1]


def region_shifts(model: VaryingMixture, values: Floats) -> Array:
    """How far each region's parameters would move to fit its own mean curve, (regions, parameters).

    The prior pulls a region towards its surroundings, and the posterior does not count that as an
    error. This shows how much of the region's own evidence it overruled. `values` are the scan's.
    """
    assert model.start is not None
    tangents, regions, count = model.tangents, model.regions, int(model.regions.max()) + 1
    means = MeanCurves.of(model, model.start, regions, count)
    gaps = _sums(regions, values, count) / np.maximum(means.sizes, 1)[:, None] - means.fitted
    unseen = gaps - gaps @ (model.to_frames @ tangents.projection).T
    # Two tissues have several optima.
    centre, spread = tangents.compartments.prior
    others = np.random.default_rng(0).normal(centre, spread, (_RESTARTS, len(centre)))
    shifts = np.empty((count - 1, len(tangents.names)))
    for region in range(1, count):
        fitted = means.fitted[region]
        nearest = np.square((tangents.frame_curves[1:, 0] - fitted) / model.noise.frame_sds).sum(
            axis=1
        )
        before = means.coordinates(region, fitted, [tangents.coordinates[nearest.argmin()]])
        own = fitted + means.misfits[region] + unseen[region]
        after = means.coordinates(region, own, [before, *others], near=0.05)
        shifts[region - 1] = np.diff(tangents.parameters_at(np.array([before, after])), axis=0)
    return shifts


def _sums(groups: NDArray[Any], rows: NDArray[Any], count: int) -> Array:
    """Of each row over each group, (groups, rows)."""
    return np.array([np.bincount(groups, row, count) for row in rows], float).T
