"""Geweke's (2004) joint-distribution test of the whole sampler, with beta fixed.

Alternating a step of the sampler with a fresh draw of the data must leave the prior invariant.
"""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import special, stats

from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.mixture.bias import BiasBasis, BiasField
from gmrfseg.inference.mixture.classes import ClassPrior, GaussianClasses
from gmrfseg.inference.mixture.intensities import NO_SUSPICION
from gmrfseg.inference.mixture.offsets import Offsets
from gmrfseg.inference.potts.estimators import Estimation
from gmrfseg.inference.potts.levels import Levels
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.potts.model import PottsModel
from tests.helpers import blank_intensities, draw_outliers, z_scores
from tests.oracles import bias_design, coupling_matrix

pytestmark = pytest.mark.slow

BETA = 0.6
LATTICE = Lattice.from_mask(np.array([[[1, 1], [1, 0]], [[1, 0], [0, 1]]], bool), (1, 1, 2), 18)


def tiny_model(full):
    """The plain mixture, or one with it all: channels, mixing, bias, priors, outliers, offsets."""
    channels = 2 if full else 1
    levels = Levels.build(3)
    bias = priors = offsets = None
    if full:
        levels = Levels.build(2, mixing=[(0, 1)], mixed_log_weight=-1.0, outlier_odds=0.15)
        bias = BiasField(*BiasBasis.build(LATTICE, 3.0), precision=8.0)
        priors = np.array([[0.2, 0.5, 0.7, 0.4, 0.9], [0.8, 0.5, 0.3, 0.6, 0.1]], np.float32)
        offsets = Offsets(np.random.default_rng(0).uniform(-0.7, 0.7, (2, 2, 5)).astype("f4"))
    ones = np.ones(channels)
    intensities, flat = blank_intensities(channels, [0, 1, NO_SUSPICION, -1, 0.5])
    prior = ClassPrior(2 * ones, 0.7, 9.0, 3 * np.eye(channels) + 1, 1e-6 * ones, flat)
    classes = GaussianClasses(levels, prior, shared_noise=full)
    return PottsModel(
        LATTICE, intensities, classes, Estimation(beta=BETA), bias, priors, offsets=offsets
    )


def prior_draws(model, count, rng):
    levels, prior = model.classes.levels, model.classes.prior
    states = np.array(list(product(range(len(levels)), repeat=LATTICE.size)))
    fractions = levels.fractions[states]
    unlike = ((fractions[:, :, None] - fractions[:, None]) ** 2).sum(axis=3) / 2
    energy = levels.log_weights[states].sum(axis=1)
    energy += levels.outlier[states] @ model.intensities.suspicion.astype(float)
    energy -= BETA * (unlike * coupling_matrix(LATTICE)).sum(axis=(1, 2)) / 2
    if model.priors is not None:
        energy += (fractions * np.log(model.priors.T)).sum(axis=(1, 2))
    channels, groups = len(prior.mean), model.classes.groups.max() + 1
    covariances = stats.invwishart(prior.degrees, prior.scale).rvs(count * groups, rng)
    covariances = covariances.reshape(count, groups, channels, channels)
    for labels, covariance in zip(
        rng.choice(states, count, p=special.softmax(energy)), covariances, strict=True
    ):
        state = model.sweep.field(labels)._asdict() | {
            "means": rng.normal(prior.mean, prior.mean_sd, (levels.classes, channels)),
            "covariances": covariance,
            "coupling": np.array([BETA]),
        }
        if model.bias:
            shape = (channels, len(model.bias.basis.kept))
            state["bias"] = rng.normal(0, model.bias.precision**-0.5, shape)
        yield state


def expected_values(model, state, design):
    gains = 1 + design @ state["bias"].T if model.bias else 1
    fractions = model.classes.levels.fractions[state["labels"]]
    offsets = np.einsum("ik,cki->ic", fractions, model.offsets.values) if model.offsets else 0
    return gains * (fractions @ state["means"]) + offsets


def draw_data(model, state, design, rng):
    roots = np.linalg.cholesky(state["covariances"])[model.classes.groups[state["labels"]]]
    values = expected_values(model, state, design)
    values += (roots @ rng.normal(size=(*values.shape, 1)))[..., 0]
    outliers = model.classes.levels.outlier[state["labels"]]
    return np.where(outliers[:, None], draw_outliers(*values.shape, rng), values)


def statistics(model, state, values, design):
    levels, labels = model.classes.levels, state["labels"]
    fractions, precisions = levels.fractions[labels], np.linalg.inv(state["covariances"])
    residuals = (values - expected_values(model, state, design)) * ~levels.outlier[labels, None]
    parts = [
        state["means"],
        (state["means"] - 2) ** 2,
        precisions,
        fractions[:, 0],
        (fractions @ fractions.T)[np.triu_indices(LATTICE.size, 1)],
        np.bincount(labels, minlength=len(levels)),
        np.abs(residuals).sum(axis=0),
    ]
    if model.bias:
        parts += [design @ state["bias"].T, (design @ state["bias"].T) ** 2]
    return np.concatenate([np.ravel(part) for part in parts])


def geweke(truth, sampler, steps=15_000):
    """The largest z-score between the joint law under `truth` and the chain of `sampler`."""
    rng, team = np.random.default_rng(0), Team()
    design = truth.bias and bias_design(truth.bias.basis, truth.bias.cells)
    independent, chain = [], []
    for state in prior_draws(truth, steps, rng):
        independent.append(statistics(truth, state, draw_data(truth, state, design, rng), design))
    for _ in range(steps):
        values = draw_data(truth, state, design, rng)
        sampler.intensities.values[:] = values.T
        sampler.step(state, rng, team, {})
        chain.append(statistics(truth, state, values, design))
    return np.abs(z_scores(np.array(chain), np.array(independent))).max()


@pytest.mark.parametrize("full", [False, True], ids=["plain", "every option"])
def test_the_sampler_keeps_the_joint_distribution(full):
    model = tiny_model(full)
    assert geweke(model, model) < 4


def test_it_catches_a_covariance_update_that_is_one_degree_out():
    model = tiny_model(full=False)
    prior = replace(model.classes.prior, degrees=model.classes.prior.degrees + 1)
    broken = replace(model, classes=replace(model.classes, prior=prior))
    assert geweke(model, broken, steps=6000) > 6
