"""The likelihoods of binary responses and of counts, as passes over a batch's predictor eta."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from gmrfseg.machine.kernels import Array, Floats, exp2, exponential, kernel, log1p

_LOG2_E = np.float32(1 / np.log(2))

#: Sums are gathered in this many lanes, since one running sum would not vectorise.
_LANES = 256


@dataclass(frozen=True)
class Family:
    """A likelihood with its canonical link.

    Attributes
    ----------
    to_residuals
        Overwrites eta with the response minus its mean, and returns the log likelihood.
    add_sums, signs, pulls
        `add_sums` reduces the observations at each site to two sums. When eta moves by d, the log
        likelihood changes, for each sum, by sum x (pull x d - e^(sign d)); a sign of 0 leaves out
        the exponential.
    """

    mean: Callable[[Floats], Floats]
    variance: Callable[[Floats], Floats]
    to_residuals: Callable[[Floats, NDArray[Any]], float]
    add_sums: Callable[[Floats, NDArray[Any], NDArray[np.uint32], np.uint64, int, Array], None]
    signs: tuple[int, int]
    pulls: tuple[int, int]


@kernel
def _miss(eta: np.float32, response: np.uint8) -> tuple[np.float32, np.float32]:
    """The probability of the other response, and minus the log probability of this one."""
    against = -eta if response else eta
    small = exp2(-abs(against) * _LOG2_E)
    chance = (np.float32(1) if against > 0 else small) / (np.float32(1) + small)
    return chance, max(against, np.float32(0)) + log1p(small)


@kernel
def _binary_residuals(eta: Floats, response: NDArray[np.uint8]) -> float:
    losses = np.zeros(_LANES)
    for first in range(0, len(eta), _LANES):
        values, seen = eta[first : first + _LANES], response[first : first + _LANES]
        for i in range(len(values)):
            chance, loss = _miss(values[i], seen[i])
            values[i] = chance if seen[i] else -chance
            losses[i] += loss
    return -float(losses.sum())


@kernel
def _add_latent_rates(
    eta: Floats,
    response: NDArray[np.uint8],
    sites: NDArray[np.uint32],
    key: np.uint64,
    first_row: int,
    rates: Array,
) -> None:
    """Draw each observation's latent variable, and add its rate to ``rates[response, site]``.

    The likelihood of a 0 is 1 / (1 + e^eta), the integral of exp(-u - u e^eta) over u > 0; that of
    a 1 has -eta. Given u, moving eta by d therefore costs ``rate * e^d``, or ``rate * e^-d``, where
    the rate is an exponential variable times the probability of the other response.

    Given u, the curvature averages twice the true one at any eta. A Polya-gamma variable makes it
    80 times the true one at eta = -7.
    """
    for i in range(len(eta)):
        eta[i] = _miss(eta[i], response[i])[0] * exponential(key, np.uint64(first_row + i))
    for i in range(len(eta)):
        rates[response[i], sites[i]] += eta[i]


#: No mean count is above e to this power, so that a wild proposal cannot overflow.
_LARGEST_LOG = 60


def _mean_count(eta: Floats) -> Floats:
    return np.asarray(np.exp(np.minimum(eta, _LARGEST_LOG)))


def _count_residuals(eta: Floats, counts: NDArray[Any]) -> float:
    """In doubles: with large counts, the two terms nearly cancel."""
    logs = np.minimum(eta, _LARGEST_LOG, dtype=np.float64)
    means = np.exp(logs)
    eta[:] = counts - means
    return float(logs @ counts - means.sum())


def _add_means_and_counts(
    eta: Floats, counts: NDArray[Any], sites: NDArray[np.uint32], _: np.uint64, __: int, sums: Array
) -> None:
    for row, values in zip(sums, (_mean_count(eta), counts), strict=True):
        row += np.bincount(sites, values, len(row))


BINOMIAL = Family(
    special.expit, lambda p: p * (1 - p), _binary_residuals, _add_latent_rates, (1, -1), (0, 0)
)
POISSON = Family(_mean_count, lambda m: m, _count_residuals, _add_means_and_counts, (1, 0), (0, 1))
