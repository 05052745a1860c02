"""Observations, a subject at a time, and the passes over them.

Only the compact covariates are held. Each pass computes a subject's predictor eta anew, and
forgets it before the next subject's.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gmrfseg.inference.star.effects import LEVELS, Codes
from gmrfseg.machine.kernels import Array, Floats, kernel


@dataclass(frozen=True, eq=False)
class Batch:
    """One subject's observations, in order of their sites.

    Attributes
    ----------
    response
        0 or 1, or a count.
    sites
        Where each observation lies on the lattice of the spatial effects.
    codes
        For each effect that applies, the level of each observation, or one level for them all.
    offset
        A known part of the predictor.
    """

    response: NDArray[np.unsignedinteger]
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
def sum_by_level(values: Floats, codes: Codes) -> Array:
    # Runs of one level are common, and would wait on each other in a single table.
    sums = np.zeros((4, LEVELS))
    for i in range(len(values)):
        sums[i & 3, codes[i]] += values[i]
    return np.asarray(sums.sum(axis=0))
