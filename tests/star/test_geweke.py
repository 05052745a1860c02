"""Geweke's (2004) test: alternating new data and a sampler's step must keep the prior."""

import numpy as np
import pytest
from scipy.special import expit

from gmrfseg.gmrf import detail
from gmrfseg.lattice import Lattice
from gmrfseg.star import model as star_model
from gmrfseg.star.effects import LEVELS, Gamma, group_intercepts, linear, p_spline
from gmrfseg.star.field import Field, Space
from gmrfseg.star.model import StarModel
from gmrfseg.star.observations import Batch
from gmrfseg.threads import Team
from tests.helpers import z_scores

SUBJECTS = 3


def small_model(rng):
    """Every kind of term, on a mask with an island and two levels of blocks."""
    mask = np.ones((5, 3, 2), bool)
    mask[3] = mask[4, 1:] = False
    space = Space.from_lattice(Lattice.from_mask(mask))
    batches = []
    for subject in range(SUBJECTS):
        sites = np.sort(rng.integers(space.size, size=7)).astype(np.uint32)
        codes = dict.fromkeys(("place", "age", "subject"), subject)
        codes |= {name: rng.integers(LEVELS, size=7).astype(np.uint8) for name in ("x", "curve")}
        batches.append(Batch(np.zeros(7, np.uint8), sites, codes, rng.normal(size=7).astype("f4")))
    effects = [
        linear("x", np.linspace(-1, 1, LEVELS), 0.8),
        p_spline("curve", 2, Gamma(6, 3), 0.8),
        group_intercepts("subject", SUBJECTS, Gamma(6, 2)),
    ]
    fields = [
        Field("place", space, np.ones(SUBJECTS), Gamma(6, 6), 0.7),
        Field("age", space, np.array([-0.8, 0.0, 1.3]), Gamma(5, 3), 0.6),
    ]
    return StarModel(batches, effects, fields, adapt_steps=0)


def from_prior(model, rng):
    penalised = [effect for effect in model.effects if effect.prior]
    state = {
        "precisions": np.array([e.prior.draw(0, 0, rng) for e in penalised]),
        "kappas": np.array([field.prior.draw(0, 0, rng) for field in model.fields]),
    }
    state["coefficients"] = rng.normal(size=model.size) / np.sqrt(model._prior_precision(state))
    values, vectors = np.linalg.eigh(model.fields[0].space.graph.laplacian.toarray())
    scores = rng.normal(size=(len(model.fields), len(values) - 1)) / np.sqrt(values[1:])
    state["fields"] = scores @ vectors[:, 1:].T / np.sqrt(state["kappas"])[:, None]
    return state


def draw_data(model, state, rng):
    """Returns the mean product of response and predictor, which ties the data to the state."""
    products = []
    for subject, batch in enumerate(model.batches):
        eta = batch.offset.astype(float)
        for name, (effect, part) in model.parts.items():
            eta += effect.basis[batch.codes[name]] @ state["coefficients"][part]
        for field, values in zip(model.fields, state["fields"], strict=True):
            eta += field.covariate[subject] * values[batch.sites]
        batch.response[:] = rng.random(len(batch)) < expit(eta)
        products.append(batch.response @ eta)
    return np.mean(products)


def statistics(model, state, product):
    laplacian = model.fields[0].space.graph.laplacian
    energies = [f @ laplacian @ f for f in state["fields"]] * state["kappas"]
    values = np.r_[state["coefficients"], state["fields"][:, [0, 5, -1]].ravel()]
    logs = np.log(np.r_[state["precisions"], state["kappas"], energies])
    return np.r_[values, values**2, logs, product]


def geweke(steps):
    rng = np.random.default_rng(3)
    model, independent, chain = small_model(rng), [], []
    for _ in range(steps):
        state = from_prior(model, rng)
        independent.append(statistics(model, state, draw_data(model, state, rng)))
    state |= {"steps": np.array(0), "stride": np.array(0.7)}
    state["information"] = model._information(state, Team())
    for _ in range(steps):
        model.step(state, rng, Team(), {})
        chain.append(statistics(model, state, draw_data(model, state, rng)))
    assert np.abs(state["fields"].sum(axis=1)).max() < 1e-9
    return np.abs(z_scores(np.array(chain), np.array(independent)))


def test_the_sampler_keeps_the_joint_distribution():
    assert geweke(5000).max() < 4


def test_it_catches_a_miscounted_smooth_part(monkeypatch):
    monkeypatch.setattr(detail.Splitter, "rank", 40)
    assert geweke(800).max() > 5


@pytest.mark.parametrize("flaw", ["no data", "flipped data"])
def test_it_catches_wrong_latent_variables(monkeypatch, flaw):
    add_rates = star_model.add_rates

    def flawed(eta, response, *others):
        add_rates(eta, 1 - response if flaw == "flipped data" else 0 * response, *others)

    monkeypatch.setattr(star_model, "add_rates", flawed)
    assert geweke(800).max() > 5
