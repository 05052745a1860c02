"""Geweke's (2004) test, with beta fixed: new data and a step in turn must keep the prior."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.potts.estimators import Estimation
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.kinetic import model as kinetic
from gmrfseg.pipelines.kinetic.kinetics.compartments import Compartments
from gmrfseg.pipelines.kinetic.kinetics.curves import Curve, Frames
from gmrfseg.pipelines.kinetic.model import VARIANCE_SHAPE, Activity, KineticMixture
from tests.helpers import z_scores

pytestmark = pytest.mark.slow

BETA, CLASSES = 0.6, 3
LATTICE = Lattice.from_mask(np.array([[1, 1, 1], [1, 1, 0]], bool)[..., None])
FRAMES = Frames(np.array([0, 1, 4.0]), np.array([1, 4, 15.0]))
PLASMA = Curve(np.array([0, 0.5, 2, 15]), np.array([0, 6, 1.5, 1.0]))


def tiny_model(kind, extras):
    compartments = Compartments(kind, FRAMES, PLASMA, PLASMA if extras else None, {}, extras)
    # Under the real priors, a chain would take too long to cross K1's four decades.
    vars(compartments)["prior"] = compartments.prior * [[1], [0.3]]
    activity = Activity(LATTICE, None, np.array([0.5, 1, 1]), np.array([0.2, 0.5, 1]))
    return KineticMixture(activity, compartments, CLASSES, Estimation(beta=BETA))


def like_pairs(labels):
    box = LATTICE.to_box(labels, outside=9).ravel()
    return sum(np.sum(box[LATTICE.positions + offset] == labels) for offset in LATTICE.offsets)


def prior_draws(model, steps, rng):
    fields = np.array(list(product(range(CLASSES), repeat=LATTICE.size)), np.uint8)
    odds = np.exp([BETA * like_pairs(labels) for labels in fields])
    compartments, activity = model.compartments, model.activity
    for labels in rng.choice(fields, steps, p=odds / odds.sum()):
        coordinates = rng.normal(*compartments.prior, (CLASSES - 1, len(compartments.names)))
        noise_mean = rng.uniform(-activity.noise_bounds, activity.noise_bounds)
        yield model.sweep.field(labels)._asdict() | {
            "coordinates": coordinates,
            "curves": np.vstack([noise_mean, compartments.curves(coordinates)]),
            "variances": activity.variance_rates / rng.gamma(VARIANCE_SHAPE, size=(2, 3)),
        }


def draw_data(state, rng):
    sds = np.sqrt(state["variances"][np.minimum(state["labels"], 1)])
    return rng.normal(state["curves"][state["labels"]], sds).T.astype(np.float32, order="C")


def statistics(model, state, values):
    scores = (state["coordinates"] - model.compartments.prior[0]).ravel()
    labels, noise_mean = state["labels"], state["curves"][0]
    fit = np.tanh((values.T - state["curves"][labels]) ** 2).mean(axis=0)
    parts = scores, scores**2, noise_mean, noise_mean**2, np.log(state["variances"]).ravel(), fit
    return np.r_[*parts, np.mean(labels == 0), like_pairs(labels)]


def geweke(model, steps):
    rng, independent, chain = np.random.default_rng(0), [], []
    for state in prior_draws(model, steps, rng):
        independent.append(statistics(model, state, draw_data(state, rng)))
    state |= {"coupling": np.array([BETA]), "steps": np.array(0), "strides": np.array([1, 0.5])}
    for _ in range(steps):
        values = draw_data(state, rng)
        vars(model)["activity"] = replace(model.activity, values=values)
        model.step(state, rng, Team(), {})
        chain.append(statistics(model, state, values))
    return np.abs(z_scores(np.array(chain), np.array(independent))).max()


@pytest.mark.parametrize(("kind", "extras"), [("1tcm", False), ("2tcm", True), ("srtm", False)])
def test_the_sampler_keeps_the_joint_distribution(kind, extras):
    assert geweke(tiny_model(kind, extras), 10_000) < 4


def test_it_catches_a_proposal_that_is_always_accepted(monkeypatch):
    move = kinetic.move_clusters
    monkeypatch.setattr(kinetic, "move_clusters", lambda *given: move(*given[:-1], given[-1] + 1e9))
    assert geweke(tiny_model("1tcm", False), 10_000) > 5
