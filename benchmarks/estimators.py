"""Zhu's study of the estimators of beta, given the labels, and the same on a brain mask.

Each posterior is summed on a grid, from the likelihood that the estimator samples.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from scipy import special

from benchmarks.harness import DATA, print_table
from benchmarks.zhu_tables import BETAS, ERRORS
from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.potts.estimators import Estimation
from gmrfseg.inference.potts.levels import Levels
from gmrfseg.inference.potts.prior import PottsPrior
from gmrfseg.io.read import read_scan
from gmrfseg.machine.threads import Team

METHODS = ("rcoda", "pseudo", "tdi", "mcapcd")
SIDES, CLASSES, REPLICATES, BOUND = (32, 128, 256), (2, 3), 200, 0.9

#: In 3D the field orders at 0.44 with 2 classes, and at 0.55 with 3.
BRAIN_BETAS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7)

#: The replicates are one chain's fields, after so many steps, and then so many apart.
BURN_IN, GAP = 300, 10


def fields(prior, beta, rng):
    field = prior.field(rng.integers(prior.classes, size=prior.lattice.size))
    prior.advance(field, beta, rng, BURN_IN)
    for _ in range(REPLICATES):
        prior.advance(field, beta, rng, GAP)
        yield field


def rcoda_density(estimator, box):
    """The log density of some betas, with alpha summed out."""
    couplings = np.linspace(0, BOUND, 1801)
    alphas = (np.arange(200) + 0.5) / 200 if estimator.beta_from_all_stages else np.zeros(1)
    stages = np.zeros((len(estimator.stages), len(couplings)))
    for depth, (patterns, sites, like) in estimator.histograms(box, Team()):
        odds = np.exp(patterns.T[..., None] * couplings).sum(axis=0)
        stages[depth] += couplings * like - sites @ np.log(odds)

    def density(betas):
        terms = (np.interp(np.outer(betas, alphas**t), couplings, f) for t, f in enumerate(stages))
        return special.logsumexp(sum(terms), axis=1)

    return density


def posterior(estimator, box):
    """Beta's mean, and the ends of its 95% interval, from a grid that closes in on it."""
    if "alpha" in estimator.names:
        density = rcoda_density(estimator, box)
    else:
        density = np.vectorize(estimator.log_likelihood(box, Team()))
    low, high = 0, BOUND
    while True:
        edges = np.linspace(low, high, 33)
        betas = (edges[:-1] + edges[1:]) / 2
        weights = special.softmax(density(betas))
        first, last = np.flatnonzero(weights > 1e-6)[[0, -1]]
        if last - first > 16:
            return weights @ betas, *np.interp([0.025, 0.975], [0, *weights.cumsum()], edges)
        low, high = edges[max(first - 2, 0)], edges[min(last + 3, 32)]


def study(case):
    """Each method's (bias, root mean squared error, coverage) by beta, and the least error.

    That is the Cramer-Rao bound of an unbiased estimator: one over the SD of the like pairs.
    """
    neighbours, side, classes = case
    if side:
        mask, betas = np.ones((side, side, 1), bool), BETAS[neighbours]
    else:
        mask, betas = read_scan(DATA / "brainweb" / "mask.nii.gz").data[..., 0] > 0, BRAIN_BETAS
    lattice = Lattice.from_mask(mask, neighbours=neighbours)
    prior, rng = PottsPrior(lattice, classes), np.random.default_rng(case)
    estimators = [Estimation(method, BOUND)(lattice, Levels.build(classes)) for method in METHODS]
    scores, least = [], []
    for beta in betas:
        found = [
            ([posterior(each, field.box) for each in estimators], prior.like_weight(field.labels))
            for field in fields(prior, beta, rng)
        ]
        error, low, high = np.transpose([row for row, _ in found]) - beta
        scores.append([error.mean(1), np.sqrt((error**2).mean(1)), (low * high < 0).mean(1)])
        least.append(1 / np.std([like for _, like in found]))
    return dict(zip(METHODS, np.transpose(scores), strict=True)), np.array(least)


def print_planes(neighbours, results):
    rows, summary = [], []
    for side, method in product(SIDES, METHODS):
        keys = [(neighbours, side, classes) for classes in CLASSES]
        if (*keys[0], method) not in ERRORS:
            continue
        _, errors, coverage = np.stack([results[key][0][method] for key in keys], axis=1)
        ours, theirs = 1000 * errors, np.array([ERRORS[*key, method] for key in keys])
        for classes, *row in zip(CLASSES, ours, theirs, coverage, strict=True):
            cells = (f"{a:.1f} ({b}) {c:.0%}" for a, b, c in zip(*row, strict=True))
            rows.append([side, method, classes, *cells])
        least = 1000 * np.array([results[key][1] for key in keys])
        near = f"{np.count_nonzero(ours <= 1.2 * theirs)} of {ours.size}"
        means = (f"{each.mean():.1f}" for each in (ours, theirs, least))
        summary.append(
            [side, method, *means, near, f"{coverage.mean():.0%} ({coverage.min():.0%})"]
        )
    print_table(
        f"{neighbours} neighbours: error in thousandths (published), and coverage",
        ["Side", "Method", "Classes", *map(str, BETAS[neighbours])],
        rows,
    )
    header = ["Side", "Method", "Error", "Published", "Bound", "Within 20%", "Coverage (lowest)"]
    print_table(f"{neighbours} neighbours: the means over beta and classes", header, summary)


def print_brain(results):
    rows = []
    for method, classes in product(METHODS, CLASSES):
        cells = results[6, 0, classes][0][method].T * [1000, 1000, 100]
        rows.append([method, classes, *(f"{b:+.1f}, {e:.1f}, {c:.0f}%" for b, e, c in cells)])
    print_table(
        "The BrainWeb mask: bias and error in thousandths, and coverage",
        ["Method", "Classes", *map(str, BRAIN_BETAS)],
        rows,
    )


def main(parts):
    cases = [*product([6], [0], CLASSES)] * ("brain" in parts)
    cases += [*product(BETAS, SIDES[::-1], CLASSES)] * ("planes" in parts)
    with ProcessPoolExecutor(2) as pool:
        results = dict(zip(cases, pool.map(study, cases), strict=True))
    if "planes" in parts:
        for neighbours in BETAS:
            print_planes(neighbours, results)
    if "brain" in parts:
        print_brain(results)


if __name__ == "__main__":
    main(sys.argv[1:] or ["planes", "brain"])
