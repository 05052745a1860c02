"""First guesses of the classes, from a small sample of the sites."""

import numpy as np
from numpy.typing import NDArray

from gmrfseg.inference.mcmc.model import State
from gmrfseg.inference.mcmc.relabel import match
from gmrfseg.inference.mixture.classes import GaussianClasses
from gmrfseg.inference.mixture.intensities import Intensities
from gmrfseg.machine.kernels import Array, Floats

#: Each chain moves its first means by this many noise SDs: far more than their posterior SD.
DISPERSION = 0.25

_SAMPLE = 4_000
_RESTARTS = 8
_ITERATIONS = 25


def guess_classes(
    intensities: Intensities,
    classes: int,
    priors: Floats | None,
    rng: np.random.Generator,
    importance: Array | None = None,
) -> tuple[Array, Array]:
    """Means (classes, channels), and the pooled covariance about them.

    `priors` are each class's probability at each site, (classes, sites). Without them,
    `importance` may weigh the channels.
    """
    sites = intensities.ordinary_sites(_SAMPLE, rng)
    sample = intensities.values[:, sites].T.astype(np.float64)
    if priors is not None:
        return _from_priors(sample, priors[:, sites].T.astype(np.float64), intensities.resolution)
    weights = np.ones(sample.shape[1]) if importance is None else importance / importance.max()
    means, covariance = _k_means(sample * weights, classes, rng)
    return means / weights, covariance / np.outer(weights, weights)


def fit_mixture(intensities: Intensities, classes: int, rng: np.random.Generator) -> float:
    """The mean log likelihood of a plain mixture whose classes share their noise, fitted by EM."""
    sample = intensities.values[:, intensities.ordinary_sites(_SAMPLE, rng)].T.astype(np.float64)
    weights = np.eye(classes)[_distances(sample, _k_means(sample, classes, rng)[0]).argmin(axis=1)]
    for _ in range(_ITERATIONS):
        _, covariance, distances = _maximise(sample, weights, intensities.resolution)
        logs = np.log(weights.mean(axis=0) + 1e-12) - distances / 2
        total = np.logaddexp.reduce(logs, axis=1, keepdims=True)
        weights = np.exp(logs - total)
    return float(total.mean() - np.linalg.slogdet(2 * np.pi * covariance)[1] / 2)


def follow_labels(means: Array, values: Floats, known: NDArray[np.bool_]) -> Array:
    """Give each class with `known` sites, (classes, sites), their median.

    The other classes take the guessed `means` that lie furthest from those.
    """
    labelled = known.any(axis=1)
    medians = np.array([np.median(values[:, sites], axis=1) for sites in known[labelled]])
    followed = np.empty_like(means)
    followed[labelled], followed[~labelled] = (
        medians,
        np.delete(means, match(medians, means), axis=0),
    )
    return followed


def dispersed_state(
    classes: GaussianClasses, means: Array, covariance: Array, rng: np.random.Generator
) -> State:
    """A chain's first ``means`` and ``covariances``, about a guess."""
    covariance = classes.floored(covariance)
    return {
        "means": rng.normal(means, DISPERSION * np.sqrt(np.diag(covariance))),
        "covariances": np.array([covariance] * (classes.groups.max() + 1)),
    }


def _k_means(sample: Array, classes: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The best of several k-means fits, with classes by rising mean of the first channel."""
    fits = [_lloyd(sample, _spread_out(sample, classes, rng)) for _ in range(_RESTARTS)]
    means, covariance = min(fits, key=lambda fit: float(np.trace(fit[1])))
    return means[np.argsort(means[:, 0], kind="stable")], covariance


def _from_priors(sample: Array, priors: Array, least_sd: Array) -> tuple[Array, Array]:
    """EM for a mixture whose weights at each site are `priors` (sites, classes).

    Classes with the same prior start at different quantiles, so that they can part.
    """
    weights = priors.copy()
    _, kinds = np.unique(priors, axis=1, return_inverse=True)
    order = np.argsort(sample[:, 0])
    for kind in set(kinds.flat):
        twins = np.flatnonzero(kinds.ravel() == kind)
        mass = np.cumsum(priors[order, twins[0]])
        slot = np.minimum(len(twins) * mass // mass[-1], len(twins) - 1)
        weights[np.ix_(order, twins)] *= slot[:, None] == np.arange(len(twins))
    for _ in range(_ITERATIONS):
        means, covariance, distances = _maximise(sample, weights, least_sd)
        weights = priors * np.exp((distances.min(axis=1, keepdims=True) - distances) / 2)
        weights /= weights.sum(axis=1, keepdims=True)
    return means, covariance


def _maximise(sample: Array, weights: Array, least_sd: Array) -> tuple[Array, Array, Array]:
    """The means and covariance under `weights`, and each site's squared distance from each mean."""
    weights = weights + 1e-9
    means = weights.T @ sample / weights.sum(axis=0)[:, None]
    residuals = sample[:, None] - means
    covariance = np.einsum("ik,ikc,ikd->cd", weights, residuals, residuals) / weights.sum()
    covariance += np.diag(least_sd**2)
    return means, covariance, ((residuals @ np.linalg.inv(covariance)) * residuals).sum(axis=2)


def _distances(sample: Array, means: Array) -> Array:
    return np.asarray(sum((sample[:, [c]] - means[:, c]) ** 2 for c in range(sample.shape[1])))


def _spread_out(sample: Array, classes: int, rng: np.random.Generator) -> Array:
    """Greedy k-means++: each mean is the best of a few sites drawn far from the earlier ones."""
    means = [sample[rng.integers(len(sample))]]
    nearest = _distances(sample, means[0][None])[:, 0]
    for _ in range(classes - 1):
        odds = nearest + 1e-12
        candidates = sample[rng.choice(len(sample), 4, p=odds / odds.sum())]
        outcomes = np.minimum(nearest[:, None], _distances(sample, candidates))
        best = outcomes.sum(axis=0).argmin()
        means.append(candidates[best])
        nearest = outcomes[:, best]
    return np.array(means)


def _lloyd(sample: Array, means: Array) -> tuple[Array, Array]:
    for _ in range(_ITERATIONS):
        nearest = _distances(sample, means).argmin(axis=1)
        sizes = np.bincount(nearest, minlength=len(means))[:, None]
        sums = np.column_stack([np.bincount(nearest, column, len(means)) for column in sample.T])
        means = np.where(sizes > 0, sums / np.maximum(sizes, 1), means)
    residuals = sample - means[nearest]
    return means, residuals.T @ residuals / len(sample)
