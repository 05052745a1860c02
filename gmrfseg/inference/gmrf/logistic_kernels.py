"""The compiled loops of `logistic`. A site's *evidence* is the p of that module's likelihood."""

import numpy as np
from numpy.typing import NDArray

from gmrfseg.inference.gmrf.precision import Neighbours
from gmrfseg.machine.kernels import Array, Floats, exp2, kernel, log, log1p, uniform

Compressed = tuple[NDArray[np.uint32], NDArray[np.uint32], Array]

_LOG2_E = np.float32(np.log2(np.e))


@kernel
def _site_likelihood(eta: np.float32, evidence: np.float32) -> np.float32:
    one, odds = np.float32(1), exp2(-abs(eta) * _LOG2_E)
    agreeing = evidence if eta > 0 else one - evidence
    return (agreeing + (one - agreeing) * odds) / (one + odds)


@kernel
def likelihood(eta: Floats, evidence: Floats) -> Floats:
    values = np.empty_like(eta)
    for i in range(len(eta)):
        values[i] = _site_likelihood(eta[i], evidence[i])
    return values


@kernel
def draw_sides(eta: Floats, evidence: Floats, key: np.uint64) -> Floats:
    """Draw whether each site counts as in the class (1), as outside it (-1), or not at all (0).

    The likelihood is a constant plus |2p - 1| logistic(+-eta), and each site takes one of the two
    parts at random. A site that takes the constant leaves the field free to move.
    """
    sides, one = np.empty_like(eta), np.float32(1)
    for i in range(len(eta)):
        point = uniform(key, np.uint64(i)) * _site_likelihood(eta[i], evidence[i])
        side = one if evidence[i] > 0.5 else -one
        sides[i] = side if point > min(evidence[i], one - evidence[i]) else np.float32(0)
    return sides


@kernel
def softplus(x: Floats) -> Floats:
    values = np.empty_like(x)
    for i in range(len(x)):
        values[i] = max(x[i], np.float32(0)) + log1p(exp2(-abs(x[i]) * _LOG2_E))
    return values


@kernel
def bend(
    u: Floats, sides: Floats, integrals: Floats, intercept: np.float32, factor: np.float32
) -> Floats:
    """The u at which softplus(side x eta) is `factor` times `integrals`, over that factor."""
    bent, one = np.empty_like(u), np.float32(1)
    for i in range(len(u)):
        x = factor * integrals[i]
        # 1 - exp(-x), by its series where the difference would lose digits.
        series = np.float32(1 / 120) * x - np.float32(1 / 24)
        series = ((series * x + np.float32(1 / 6)) * x - np.float32(0.5)) * x + one
        rest = x * series if x < 0.15 else one - exp2(-x * _LOG2_E)
        new = sides[i] * (integrals[i] + log(rest) / factor) - intercept
        bent[i] = new if sides[i] else u[i]
    return bent


@kernel
def energy(first: int, neighbours: Neighbours, u: Floats) -> float:
    """u' Q u, where each pair of neighbours has one of its sites among the `first` ones."""
    sites, weights, ridge, _ = neighbours
    total = 0.0
    for i in range(first):
        own = u[i]
        term = ridge[i] * own * own
        for j in range(len(weights)):
            ahead, behind = own - u[sites[i, 2 * j]], own - u[sites[i, 2 * j + 1]]
            term += weights[j] * (ahead * ahead + behind * behind)
        total += term
    for i in range(first, len(u)):
        total += ridge[i] * u[i] * u[i]
    return total


@kernel
def reflect_sites(
    start: int,
    stop: int,
    neighbours: Neighbours,
    u: Floats,
    intercept: np.float32,
    evidence: Floats,
    key: np.uint64,
) -> None:
    """Reflect a coding set's sites about their prior means, where the likelihood allows it."""
    own, own_evidence, weights = u[start:stop], evidence[start:stop], neighbours.weights
    sites, sums = neighbours.sites[start:stop], np.empty_like(own)
    for i in range(len(own)):
        total = np.float32(0)
        for j in range(len(weights)):
            total += weights[j] * (u[sites[i, 2 * j]] + u[sites[i, 2 * j + 1]])
        sums[i] = total
    ridge, variances = neighbours.ridge[start:stop], neighbours.variances[start:stop]
    degree = np.float32(0)
    for weight in weights:
        degree += weight + weight
    for i in range(len(own)):
        old = own[i]
        new = old - np.float32(2) * variances[i] * ((degree + ridge[i]) * old - sums[i])
        before = _site_likelihood(intercept + old, own_evidence[i])
        after = _site_likelihood(intercept + new, own_evidence[i])
        own[i] = new if uniform(key, np.uint64(start + i)) * before < after else old


@kernel
def move_bumps(
    bumps: Compressed,
    gram: Compressed,
    tau: float,
    pulls: Array,
    steps: Array,
    slacks: Array,
    eta: Floats,
    evidence: Floats,
) -> None:
    """Try each bump's step in turn, by Metropolis, and zero the `steps` that are refused.

    `pulls` holds each bump's product with Q c, and is kept up to date, as `eta` is. A step may
    lower the log posterior by its entry in `slacks`.
    """
    (starts, sites, heights), (rows, others, products) = bumps, gram
    now = likelihood(eta, evidence)
    moved, near, then = np.empty_like(eta), np.empty_like(eta), np.empty_like(eta)
    for bump in range(len(steps)):
        step, own = steps[bump], sites[starts[bump] : starts[bump + 1]]
        height, gain = heights[starts[bump] : starts[bump + 1]], -tau * step * pulls[bump]
        for entry in range(rows[bump], rows[bump + 1]):
            gain -= tau * step * step * products[entry] / 2 * (others[entry] == bump)
        for i in range(len(own)):
            moved[i], near[i] = eta[own[i]] + step * height[i], evidence[own[i]]
        for i in range(len(own)):
            then[i] = _site_likelihood(moved[i], near[i])
        ratio = 1.0
        for i in range(len(own)):
            ratio *= then[i] / now[own[i]]
            if i % 16 == 15:  # Each factor is within 1e12 of 1, so 16 of them fit in a double.
                gain, ratio = gain + np.log(ratio), 1.0
        if gain + np.log(ratio) < -slacks[bump]:
            steps[bump] = 0
            continue
        for i in range(len(own)):
            eta[own[i]], now[own[i]] = moved[i], then[i]
        for entry in range(rows[bump], rows[bump + 1]):
            pulls[others[entry]] += step * products[entry]
