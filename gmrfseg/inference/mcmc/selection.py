"""The choice of the number of classes, by an information criterion.

    criterion = -2 log pseudolikelihood + parameters x (log n - log 2 pi)

The penalty is that of Zhu's BIC (2017, eq. 2.7). Its likelihood takes the best labels as given,
which any further class improves. Here each label is summed out, given its neighbours (Stanford and
Raftery 2002).
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

Fit = TypeVar("Fit")


@dataclass(frozen=True)
class Candidate(Generic[Fit]):
    classes: int
    criterion: float
    fit: Fit


def criterion(log_pseudolikelihood: float, parameters: int, sites: int) -> float:
    return -2 * log_pseudolikelihood + parameters * max(float(np.log(sites / (2 * np.pi))), 2)


def descend(
    first: Candidate[Fit], changes: Callable[[Candidate[Fit]], Iterable[Candidate[Fit]]]
) -> tuple[Candidate[Fit], dict[int, float]]:
    """Take the first of a candidate's `changes` that lowers the criterion, until none does.

    Returns the last candidate, and the lowest criterion seen for each number of classes.
    """
    best, seen = first, {first.classes: first.criterion}
    while True:
        for other in changes(best):
            seen[other.classes] = min(other.criterion, seen.get(other.classes, np.inf))
            if other.criterion < best.criterion:
                best = other
                break
        else:
            return best, dict(sorted(seen.items()))
