"""How the data resist a change x in a field: minus their log likelihood, as a function of x.

At each site it has one form for Gaussian, binary and count data:

    cost(x) = sum over g of rates[g] exp(slopes[g] x) + weights x^2 / 2 - pull x
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from gmrfseg.machine.kernels import Array

#: More slopes than this are interpolated by so many. Where the steepest exponent moves by 1, 4
#: or 8, the error is then at most 1e-11, 4e-5 or 0.41 of the rates' sum.
MOST_SLOPES = 12


@dataclass(eq=False)
class Cost:
    """The terms above; `rates` is (slopes, sites), and `weights` and `pull` are (sites,).

    Rates from `few_slopes` may add up to less than 0 at a site, which then counts as 0.
    """

    slopes: Array
    rates: Array
    weights: Array
    pull: Array

    @classmethod
    def gaussian(cls, weights: Array, pull: Array) -> Self:
        return cls(np.zeros(0), np.zeros((0, len(pull))), weights, pull)

    def quadratic(self) -> Self:
        """The Gaussian cost with the same slope and curvature at 0."""
        weights = np.maximum(self.weights + self.slopes**2 @ self.rates, 0)
        return self.gaussian(weights, self.pull - self.slopes @ self.rates)

    def along(self, direction: Array) -> Callable[[float], float]:
        """The total cost, as a function, of changing the field by a multiple of `direction`."""
        curvature, pull = (self.weights * direction) @ direction, self.pull @ direction
        now = self.rates.sum(axis=0)

        def cost(multiple: float) -> float:
            total = float(multiple * (multiple * curvature / 2 - pull))
            if multiple == 0 or not len(self.slopes):
                return total
            pairs = zip(self.slopes, self.rates, strict=True)
            then = sum(rates * np.exp(slope * multiple * direction) for slope, rates in pairs)
            return total + float((np.maximum(then, 0) - np.maximum(now, 0)).sum())

        return cost

    def move(self, change: Array) -> None:
        """Make x = 0 stand for the field as it is after `change`."""
        self.pull = self.pull - self.weights * change
        for slope, rates in zip(self.slopes, self.rates, strict=True):
            rates *= np.exp(slope * change)


def few_slopes(slopes: Array) -> tuple[Array, Array]:
    """Replace many slopes by at most `MOST_SLOPES`, and say how each old one is shared among them.

    A covariate such as age has a slope for each subject, and a cost with that many terms would be
    slow. exp(slope x) is smooth in the slope, so it can be interpolated between a few (Chebyshev's
    nodes). A slope of 0 adds only a constant, and gets no share.
    """
    nodes = np.unique(slopes[slopes != 0])[::-1]
    if len(nodes) <= MOST_SLOPES:
        return nodes, np.equal.outer(nodes, slopes).astype(float)
    nodes = np.interp(np.polynomial.chebyshev.chebpts1(MOST_SLOPES), [-1, 1], nodes[[-1, 0]])
    others = [np.delete(nodes, g) for g in range(MOST_SLOPES)]
    shares = [
        ((slopes[..., None] - o) / (n - o)).prod(axis=-1)
        for n, o in zip(nodes, others, strict=True)
    ]
    return nodes, np.array(shares) * (slopes != 0)
