"""Keeping each class's number the same across draws and chains (Zhu 2017, section 5.3).

A mixture fits as well with its classes swapped, so a chain may swap them, and a plain average of
its draws would blur the classes together. Each draw is therefore renumbered to lie nearest to the
mean of the earlier ones, which is an assignment problem. Only what is recorded is renumbered, never
the chain's state.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Signature = NDArray[np.float64]

#: How many draws the chains' shared reference counts for in each chain's running mean.
REFERENCE_WEIGHT = 20


@dataclass(eq=False)
class Labelling:
    """How one chain's classes map to the recorded ones.

    Attributes
    ----------
    mean
        The running mean of the relabelled signatures, (classes, features).
    count
        The number of draws in `mean`.
    permutation
        Recorded class k is the state's class ``permutation[k]``.
    """

    mean: Signature
    count: int
    permutation: NDArray[np.int64]

    def update(self, signature: Signature, exchangeable: bool) -> None:
        """Choose the permutation for a new draw, and add that draw to the mean."""
        if exchangeable:
            self.permutation = match(self.mean, signature)
        self.count += 1
        self.mean = self.mean + (signature[self.permutation] - self.mean) / self.count


def match(reference: Signature, signature: Signature) -> NDArray[np.int64]:
    """The permutation p that brings ``signature[p]`` nearest to `reference`."""
    cost = ((reference[:, None] - signature[None]) ** 2).sum(axis=-1)
    nearest = cost.argmin(axis=1)
    if len(set(nearest.tolist())) == len(reference):
        return np.asarray(nearest, np.int64)
    from scipy.optimize import linear_sum_assignment  # It is slow to import, and seldom needed.

    return np.asarray(linear_sum_assignment(cost)[1], np.int64)


def shared_labellings(signatures: Sequence[Signature], exchangeable: bool) -> list[Labelling]:
    """A labelling for each chain, all begun from one reference, so that the chains agree."""
    if exchangeable:
        signatures = [signature[match(signatures[0], signature)] for signature in signatures]
    mean = np.mean(signatures, axis=0)
    return [Labelling(mean, REFERENCE_WEIGHT, np.arange(len(mean))) for _ in signatures]
