"""Geweke's (2004) test: alternating new data and a sampler's step must keep the prior."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.effects import observe
from gmrfseg.inference.gmrf import cost, detail
from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.star import spatial as star_field
from gmrfseg.inference.star.effects import LEVELS, Gamma, group_intercepts, linear, p_spline
from gmrfseg.inference.star.families import BINOMIAL, POISSON
from gmrfseg.inference.star.model import StarModel
from gmrfseg.inference.star.observations import Batch
from gmrfseg.inference.star.spatial import Space, SpatialEffect
from gmrfseg.machine.threads import Team
from tests.helpers import z_scores

pytestmark = pytest.mark.slow


def small_model(rng, family=BINOMIAL, ages=(-0.8, 0.0, 1.3), vague=False):
    """Every kind of term, on a mask with an island and two levels of blocks."""
    mask = np.ones((5, 3, 2), bool)
    mask[3] = mask[4, 1:] = False
    space = Space.from_lattice(Lattice.from_mask(mask))
    batches, subjects = [], len(ages)
    counts = np.zeros(7, np.uint32 if family is POISSON else np.uint8)
    for subject in range(subjects):
        sites = np.sort(rng.integers(space.size, size=7)).astype(np.uint32)
        codes = dict.fromkeys(("place", "age", "subject"), subject)
        codes |= {name: rng.integers(LEVELS, size=7).astype(np.uint8) for name in ("x", "curve")}
        batches.append(Batch(counts.copy(), sites, codes, rng.normal(size=7).astype("f4")))
    effects = [
        linear("x", np.linspace(-1, 1, LEVELS), 0.8),
        p_spline("curve", 2, Gamma(6, 3), 0.8),
        group_intercepts("subject", subjects, Gamma(6, 2)),
    ]
    fields = [
        SpatialEffect("place", space, np.ones(subjects), Gamma(6, 6), 0.7, vague),
        SpatialEffect("age", space, np.array(ages), Gamma(5, 3), 0.6, vague),
    ]
    return StarModel(batches, effects, fields, 0, family)


def from_prior(model, rng):
    penalised = [effect for effect in model.effects if effect.prior]
    state = {
        "precisions": np.array([e.prior.draw(0, 0, rng) for e in penalised]),
        "kappas": np.array([field.prior.draw(0, 0, rng) for field in model.fields]),
    }
    state["coefficients"] = rng.normal(size=model.size) / np.sqrt(model.prior_precision(state))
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
        batch.response[:] = observe("poisson" if model.family is POISSON else "binomial", eta, rng)
        products.append(np.log1p(batch.response, dtype=float) @ eta)
    return np.mean(products)


def statistics(model, state, product):
    laplacian = model.fields[0].space.graph.laplacian
    energies = [f @ laplacian @ f for f in state["fields"]] * state["kappas"]
    values = np.r_[state["coefficients"], state["fields"][:, [0, 5, -1]].ravel()]
    logs = np.log(np.r_[state["precisions"], state["kappas"], energies])
    return np.r_[values, values**2, logs, product]


def geweke(steps, **options):
    rng = np.random.default_rng(3)
    model, independent, chain = small_model(rng, **options), [], []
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


def test_so_it_does_with_counts():
    assert geweke(5000, family=POISSON).max() < 4


def test_so_it_does_with_vague_fields_and_many_slopes(monkeypatch):
    monkeypatch.setattr(star_field, "_FAINT", 5.0)
    assert geweke(3000, ages=np.linspace(-1, 1.3, cost.MOST_SLOPES // 2 + 1), vague=True).max() < 4


def test_it_catches_a_miscounted_smooth_part(monkeypatch):
    monkeypatch.setattr(detail.Splitter, "rank", 40)
    assert geweke(800).max() > 5


@pytest.mark.parametrize("flaw", ["no data", "flipped data"])
def test_it_catches_wrong_latent_variables(monkeypatch, flaw):
    def flawed(eta, response, *others):
        BINOMIAL.add_sums(eta, 1 - response if flaw == "flipped data" else 0 * response, *others)

    assert geweke(800, family=replace(BINOMIAL, add_sums=flawed)).max() > 5
