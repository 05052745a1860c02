"""Binary observations, a subject at a time, and the passes over them.

Only the compact covariates are held. Each pass computes a subject's predictor eta anew, and
forgets it before the next subject's.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gmrfseg.kernels import Array, Floats, exp2, exponential, kernel, log1p
from gmrfseg.star.effects import LEVELS, Codes

_LOG2_E = np.float32(1 / np.log(2))

#: Sums are gathered in this many lanes, since one running sum would not vectorise.
_LANES = 256


@dataclass(frozen=True, eq=False)
class Batch:
    """One subject's observations, in order of their sites.

    Attributes
    ----------
    response
        0 or 1.
    sites
        Where each observation lies on the lattice of the spatial effects.
    codes
        For each effect that applies, the level of each observation, or one level for them all.
    offset
        A known part of the predictor.
    """

    response: NDArray[np.uint8]
    sites: NDArray[np.uint32]
    codes: Mapping[str, Codes | int]
    offset: Floats | None = None

    def __len__(self) -> int:
        return len(self.sites)

    def rows(self, part: slice | NDArray[np.intp]) -> Self:
        codes = {name: c if isinstance(c, int) else c[part] for name, c in self.codes.items()}
        offset = None if self.offset is None else self.offset[part]
        return type(self)(self.response[part], self.sites[part], codes, offset)

    def predictor(
        self, tables: Mapping[str, Array], fields: Sequence[tuple[float, Floats]] = ()
    ) -> Floats:
        """eta, from each effect's value at its levels, and each field with its multiplier."""
        constant = sum(tables[name][c] for name, c in self.codes.items() if isinstance(c, int))
        eta = np.full(len(self), constant, np.float32)
        if self.offset is not None:
            eta += self.offset
        for name, codes in self.codes.items():
            if not isinstance(codes, int):
                _add_looked_up(eta, np.float32(1), tables[name].astype(np.float32), codes)
        for multiplier, field in fields:
            _add_looked_up(eta, np.float32(multiplier), field, self.sites)
        return eta


@kernel
def _add_looked_up(eta: Floats, multiplier: np.float32, table: Floats, codes: NDArray[Any]) -> None:
    for i in range(len(eta)):
        eta[i] += multiplier * table[codes[i]]


@kernel
def _miss(eta: np.float32, response: np.uint8) -> tuple[np.float32, np.float32]:
    """The probability of the other response, and minus the log probability of this one."""
    against = -eta if response else eta
    small = exp2(-abs(against) * _LOG2_E)
    chance = (np.float32(1) if against > 0 else small) / (np.float32(1) + small)
    return chance, max(against, np.float32(0)) + log1p(small)


@kernel
def to_residuals(eta: Floats, response: NDArray[np.uint8]) -> float:
    """Overwrite `eta` with the response minus its probability, and return the log likelihood."""
    losses = np.zeros(_LANES)
    for first in range(0, len(eta), _LANES):
        values, seen = eta[first : first + _LANES], response[first : first + _LANES]
        for i in range(len(values)):
            chance, loss = _miss(values[i], seen[i])
            values[i] = chance if seen[i] else -chance
            losses[i] += loss
    return -float(losses.sum())


@kernel
def sum_by_level(values: Floats, codes: Codes) -> Array:
    # Runs of one level are common, and would wait on each other in a single table.
    sums = np.zeros((4, LEVELS))
    for i in range(len(values)):
        sums[i & 3, codes[i]] += values[i]
    return np.asarray(sums.sum(axis=0))


@kernel
def add_rates(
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
