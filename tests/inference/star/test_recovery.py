"""Simulated cohorts, through the driver."""

import numpy as np
import pytest
from scipy.special import expit

from benchmarks import cohorts
from gmrfseg.inference.mcmc.chain import stack_traces
from gmrfseg.inference.mcmc.driver import sample
from gmrfseg.inference.mcmc.moments import pooled_mean, pooled_sd
from gmrfseg.inference.mcmc.sampling import Sampling
from gmrfseg.inference.star.effects import LEVELS, Gamma, group_intercepts, linear, p_spline
from gmrfseg.inference.star.model import StarModel
from gmrfseg.inference.star.observations import Batch
from gmrfseg.inference.star.selection import worthwhile
from gmrfseg.machine.threads import Team

pytestmark = pytest.mark.slow


def test_a_cohort_gives_back_its_effects_and_the_intervals_cover():
    cohort = cohorts.simulate(subjects=60, sites=3000, seed=0)
    chains = sample(cohorts.star_model(cohort, 40), Sampling(warmup=40, draws=200), threads=2)
    traces = stack_traces(chains)
    truths = {"space": cohorts.INTERCEPT, "belief": cohorts.SLOPE, "kappa_space": cohorts.KAPPA}
    for name, truth in truths.items():
        assert abs(traces[name].mean() - truth) < 3.5 * traces[name].std()
    moments = [chain.moments["space"] for chain in chains]
    errors = pooled_mean(moments)[0] - cohort.field
    assert 0.92 < np.mean(np.abs(errors) < 1.96 * pooled_sd(moments)[0]) < 0.98
    assert errors.std() < 0.95 * cohort.field.std()


def test_a_spline_finds_a_curve():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, LEVELS)
    curve, codes = -3 + 2 * np.sin(6 * x), rng.integers(LEVELS, size=40_000).astype(np.uint8)
    response = (rng.random(len(codes)) < expit(curve[codes])).astype(np.uint8)
    spline = p_spline("x", 10, Gamma(1, 0.005))
    batch = Batch(response, np.zeros(len(codes), np.uint32), {"one": 0, "x": codes})
    model = StarModel([batch], [linear("one", [1]), spline], [], 40)
    traces = stack_traces(sample(model, Sampling(warmup=40, draws=200), threads=1))
    draws = (traces["one"][..., None] + traces["x"] @ spline.basis.T).reshape(-1, LEVELS)
    assert draws.mean(axis=0) == pytest.approx(curve, abs=0.35)
    assert np.mean(np.abs(draws.mean(axis=0) - curve) < 1.96 * draws.std(axis=0)) > 0.85


def test_threads_do_not_change_the_draws():
    model = cohorts.star_model(cohorts.simulate(subjects=5, sites=500, seed=1), 2)
    one, three = (
        sample(model, Sampling(chains=1, warmup=3, draws=4), threads)[0] for threads in (1, 3)
    )
    assert np.array_equal(one.state["fields"], three.state["fields"])


def test_selection_drops_an_effect_that_differs_between_subjects():
    """It helps on the training data as a whole, as the first subject's slope is steep."""
    rng, x, batches = np.random.default_rng(0), np.linspace(-1, 1, LEVELS), []
    for subject, slope in enumerate([4, -1, 0, -0.5, 0.5]):
        codes = {name: rng.integers(LEVELS, size=4000).astype(np.uint8) for name in ("true", "own")}
        response = rng.random(4000) < expit(2 * x[codes["true"]] + slope * x[codes["own"]])
        codes |= {"one": 0, "scan": subject}
        batches.append(Batch(response.astype(np.uint8), np.zeros(4000, np.uint32), codes))
    effects = [linear("one", [1]), linear("true", x), linear("own", x)]
    model = StarModel(batches, [*effects, group_intercepts("scan", 5, Gamma(2, 1))], [], 0)
    assert worthwhile(model, [[n] for n in range(5)], ["true", "own"], Team()) == ["true"]
