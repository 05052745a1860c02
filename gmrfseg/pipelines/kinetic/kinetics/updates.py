"""Updates of a cluster's kinetics, which see only its mean curve and that curve's precision.

A proposal goes the share *stride* of a Gauss-Newton step, with noise of the matching covariance.
So it follows the cluster's size and the ridges between its rates, and only the stride adapts.
"""

from typing import NamedTuple

import numpy as np

from gmrfseg.machine.kernels import Array, kernel
from gmrfseg.pipelines.kinetic.kinetics.compartments import Equations, predict

#: The step of the finite differences, in coordinates.
_NUDGE = 1e-6

#: The priors end at this many SDs, which keeps every rate finite.
_FURTHEST = 8.0


class Target(NamedTuple):
    """A cluster's `mean` curve, its frames' `weights` (voxels / variance), and the `prior`."""

    mean: Array
    weights: Array
    prior: Array


@kernel
def move_clusters(
    coordinates: Array,
    model: Equations,
    means: Array,
    weights: Array,
    prior: Array,
    strides: Array,
    normals: Array,
    slacks: Array,
) -> tuple[Array, Array]:
    """Metropolis-Hastings in place, with a column of `strides` and `slacks` for each move.

    Returns each cluster's curve, and the share of its moves that were accepted.
    """
    curves, accepted = np.empty_like(means), np.zeros(len(means))
    for g in range(len(means)):
        here, target = coordinates[g], Target(means[g], weights[g], prior)
        density, root, pull, curve = _expand(here, model, target)
        for move in range(strides.shape[1]):
            stride, noise = strides[g, move], normals[g, move]
            spread = np.sqrt(stride * (2 - stride))
            step = _solve_transposed(root, stride * pull + spread * noise)
            if not _within_prior(here + step, prior):
                continue
            there = _expand(here + step, model, target)
            gain = there[0] - density
            for i in range(len(step)):
                back = stride * there[2][i]
                for j in range(i, len(step)):
                    back += there[1][j, i] * step[j]
                gain += np.log(there[1][i, i] / root[i, i])
                gain += (noise[i] ** 2 - (back / spread) ** 2) / 2
            if gain > -slacks[g, move]:
                here += step
                density, root, pull, curve = there
                accepted[g] += 1 / strides.shape[1]
        for frame in range(len(curve)):
            curves[g, frame] = curve[frame]
    return curves, accepted


def climb(
    start: Array, model: Equations, target: Target, steps: int, near: float = 1.0
) -> tuple[float, Array]:
    """The log density and the coordinates that damped Gauss-Newton steps reach.

    It stops within `near` SDs of the top.
    """
    density, root, pull, _ = _expand(start, model, target)
    for _ in range(steps):
        if pull @ pull < near**2:
            break
        step = _solve_transposed(root, pull)
        step /= max(np.abs(step / target.prior[1]).max(), 1)
        for _ in range(12):
            there = _within_prior(start + step, target.prior) and _expand(
                start + step, model, target
            )
            if there and there[0] > density:
                start, (density, root, pull, _) = start + step, there
                break
            step /= 3
        else:
            break
    return density, start


@kernel
def _expand(here: Array, model: Equations, target: Target) -> tuple[float, Array, Array, Array]:
    """The log density, the Cholesky factor L of its curvature, L^-1 gradient, and the curve."""
    size, curve = len(here), predict(here, model)
    mean, weights, prior = target
    slopes, density = np.empty((size, len(curve))), 0.0
    for frame in range(len(curve)):
        density -= weights[frame] * (mean[frame] - curve[frame]) ** 2 / 2
    root, pull = np.zeros((size, size)), np.zeros(size)
    for i in range(size):
        nudged = here.copy()
        nudged[i] += _NUDGE
        moved, score = predict(nudged, model), (here[i] - prior[0, i]) / prior[1, i]
        density -= score**2 / 2
        pull[i], root[i, i] = -score / prior[1, i], prior[1, i] ** -2
        for frame in range(len(curve)):
            slopes[i, frame] = (moved[frame] - curve[frame]) / _NUDGE
            weighted = weights[frame] * slopes[i, frame]
            pull[i] += weighted * (mean[frame] - curve[frame])
            for j in range(i + 1):
                root[i, j] += weighted * slopes[j, frame]
        # Row i of the curvature becomes row i of its factor.
        for j in range(i + 1):
            for k in range(j):
                root[i, j] -= root[i, k] * root[j, k]
            if j < i:
                root[i, j] /= root[j, j]
                pull[i] -= root[i, j] * pull[j]
        root[i, i] = np.sqrt(max(root[i, i], prior[1, i] ** -2))
        pull[i] /= root[i, i]
    return density, root, pull, curve


@kernel
def _solve_transposed(root: Array, right: Array) -> Array:
    solution = right.copy()
    for i in range(len(right) - 1, -1, -1):
        for j in range(i + 1, len(right)):
            solution[i] -= root[j, i] * solution[j]
        solution[i] /= root[i, i]
    return solution


@kernel
def _within_prior(coordinates: Array, prior: Array) -> bool:
    within = True
    for i in range(len(coordinates)):
        within &= abs(coordinates[i] - prior[0, i]) < _FURTHEST * prior[1, i]
    return within
