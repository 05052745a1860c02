"""The compiled loops of `logistic`. A site's *evidence* is the p of that module's likelihood."""

import numpy as np
from numpy.typing import NDArray

from gmrfseg.machine.kernels import Array, Floats, exp2, kernel, uniform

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
def reflect_sites(
    start: int,
    stop: int,
    neighbours: NDArray[np.uint32],
    pulls: Floats,
    u: Floats,
    intercept: np.float32,
    evidence: Floats,
    key: np.uint64,
) -> None:
    """Reflect a coding set's sites about their prior means, where the likelihood allows it."""
    own, own_evidence = u[start:stop], evidence[start:stop]
    means = np.zeros(stop - start, np.float32)
    for side in range(len(neighbours)):
        others, pull = neighbours[side, start:stop], pulls[side, start:stop]
        for i in range(len(means)):
            means[i] += pull[i] * u[others[i]]
    for i in range(len(means)):
        old = own[i]
        new = means[i] + means[i] - old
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
