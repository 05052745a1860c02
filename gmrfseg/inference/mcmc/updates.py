"""Markov updates of small blocks of parameters, for models to build on.

The conjugate updates are *over-relaxed* (Adler 1981): a value moves to the far side of its
conditional mean, instead of being drawn afresh. Where the conditional is standard normal, x goes to
a x + sqrt(1 - a^2) e, for standard normal e. That is exact for any a between -1 and 1, and an a
near -1 doubles the pace of a parameter that is tied to millions of labels.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg, special

from gmrfseg.machine.kernels import Array

#: The a above. Nearer to -1, the distance from the mean would mix slowly.
RELAXATION = -0.8

#: A covariance this many SDs from its conditional is no draw from it, but a chain's start.
_FAR = 30.0


def relax_gaussian(
    current: Array, precision: Array, linear: Array, rng: np.random.Generator
) -> Array:
    """An update that leaves N(precision^-1 linear, precision^-1) invariant."""
    root = linalg.cholesky(precision, check_finite=False)
    mean = linalg.cho_solve((root, False), linear, check_finite=False)
    scores = _relax(root @ (current - mean), rng)
    return np.asarray(mean + linalg.solve_triangular(root, scores, check_finite=False))


def relax_inverse_wishart(
    current: Array, degrees: float, scale: Array, rng: np.random.Generator
) -> Array:
    """An update that leaves the inverse Wishart distribution invariant.

    With scale = R R', the Cholesky factor of R' current^-1 R has independent entries (Bartlett):
    standard normal below the diagonal, and roots of chi-squared variables on it.
    """
    root = np.linalg.cholesky(scale)
    scores = np.linalg.cholesky(root.T @ np.linalg.solve(current, root))
    shapes = (degrees - np.arange(len(scale))) / 2
    np.fill_diagonal(scores, _gamma_to_normal(shapes, np.diag(scores) ** 2 / 2))
    if np.abs(scores).max() > _FAR:
        scores[:] = rng.standard_normal(scores.shape)
    factor = np.tril(_relax(scores, rng))
    np.fill_diagonal(factor, np.sqrt(2 * _normal_to_gamma(shapes, np.diag(factor))))
    half = np.linalg.solve(factor, root.T)
    return np.asarray(half.T @ half)


def slice_sample(
    log_density: Callable[[float], float],
    current: float,
    bounds: tuple[float, float],
    rng: np.random.Generator,
) -> float:
    """An update of a bounded scalar, by shrinking the whole interval (Neal 2003).

    It needs no step size, which here would vary a thousandfold with the size of the image.
    """
    height = log_density(current) - rng.exponential()
    low, high = bounds
    while True:
        proposal = rng.uniform(low, high)
        if log_density(proposal) >= height:
            return proposal
        low, high = (proposal, high) if proposal < current else (low, proposal)


def slice_nearby(
    log_density: Callable[[float], float], current: float, width: float, rng: np.random.Generator
) -> float:
    """Slice-sample an unbounded scalar, within a window of this `width` that holds it."""
    low = current - width * rng.random()
    return slice_sample(log_density, current, (low, low + width), rng)


def _relax(scores: Array, rng: np.random.Generator) -> Array:
    noise = rng.standard_normal(scores.shape)
    return np.asarray(RELAXATION * scores + np.sqrt(1 - RELAXATION**2) * noise)


def _gamma_to_normal(shape: Array, x: Array) -> Array:
    """Match quantiles, each from its nearer tail, where probabilities do not round to 1."""
    lower, upper = special.gammainc(shape, x), special.gammaincc(shape, x)
    return np.asarray(np.sign(upper - lower) * special.ndtri(np.minimum(lower, upper)))


def _normal_to_gamma(shape: Array, score: Array) -> Array:
    tail = special.ndtr(-np.abs(score))
    lower, upper = special.gammaincinv(shape, tail), special.gammainccinv(shape, tail)
    return np.asarray(np.where(score < 0, lower, upper))
