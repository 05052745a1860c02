"""The terms with few coefficients: linear effects, P-splines, and intercepts for groups.

A *P-spline* is a flexible curve whose prior keeps it smooth. A covariate is held as one of `LEVELS`
levels, a byte for each observation. An effect is then a table of values, ``basis @ coefficients``,
in which the observations look up their level.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import BSpline

from gmrfseg.machine.kernels import Array

LEVELS = 256

Codes = NDArray[np.uint8]


@dataclass(frozen=True)
class Gamma:
    """The prior of a precision."""

    shape: float
    rate: float

    def draw(self, rank: int, energy: float, rng: np.random.Generator) -> float:
        """The precision, given the sum of squares of `rank` variables that share it."""
        return float(rng.gamma(self.shape + rank / 2, 1 / (self.rate + energy / 2)))


@dataclass(frozen=True)
class Span:
    """The range that a covariate's levels divide evenly. Values beyond it take the end levels."""

    low: float
    high: float

    @property
    def values(self) -> Array:
        return np.linspace(self.low, self.high, LEVELS)

    def encode(self, values: NDArray[np.floating]) -> Codes:
        places = (values - self.low) * ((LEVELS - 1) / (self.high - self.low))
        return np.asarray(np.rint(np.clip(places, 0, LEVELS - 1)), np.uint8)


@dataclass(frozen=True, eq=False)
class Effect:
    """A term whose coefficients have independent normal priors.

    Attributes
    ----------
    basis
        (levels, coefficients).
    free, free_sd
        So many leading coefficients have this fixed prior SD.
    prior
        The other coefficients share a precision, which has this prior.
    """

    name: str
    basis: Array
    free: int
    free_sd: float = 10.0
    prior: Gamma | None = None

    @property
    def size(self) -> int:
        return int(self.basis.shape[1])


def linear(name: str, values: ArrayLike, sd: float = 10.0) -> Effect:
    """A slope for each column of `values`, (levels,) or (levels, covariates)."""
    basis = np.asarray(values, np.float64)
    basis = basis.reshape(len(basis), -1)
    return Effect(name, basis, basis.shape[1], sd)


def p_spline(name: str, intervals: int, prior: Gamma, slope_sd: float = 10.0) -> Effect:
    """Cubic B-splines whose weights follow a second-order random walk (Schmidt 2017, 2.2.1).

    The coefficients are the walk's linear trend, and its second differences in their eigenbasis.
    The curve averages zero over the levels, which leaves the constant to the intercept.
    """
    places = np.linspace(0, intervals, LEVELS)
    splines = BSpline.design_matrix(places, np.arange(-3.0, intervals + 4), 3).toarray()
    _, roots, directions = np.linalg.svd(np.diff(np.eye(intervals + 3), 2, axis=0), False)
    basis = np.column_stack([places / intervals, splines @ directions.T / roots])
    return Effect(name, basis - basis.mean(axis=0), 1, slope_sd, prior)


def group_intercepts(name: str, groups: int, prior: Gamma) -> Effect:
    """An intercept for each level, all drawn from one normal distribution."""
    return Effect(name, np.eye(groups), 0, prior=prior)
