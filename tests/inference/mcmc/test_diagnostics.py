import json
from dataclasses import asdict

import arviz
import numpy as np
import pytest
from scipy.signal import lfilter

from gmrfseg.inference.mcmc.diagnostics import ess, estimate, rhat, scalars

NOISE = np.random.default_rng(0).normal(size=(3, 301))
CASES = {
    "independent": NOISE,
    "slow": lfilter([1], [1, -0.95], NOISE),
    "antithetic": lfilter([1], [1, 0.5], NOISE),
    "apart": NOISE + np.arange(3)[:, None],
    "unequal spread": NOISE * [[1], [1], [5]],
    "ties": NOISE.round(),
    "short": NOISE[:, :9],
}


@pytest.mark.parametrize("draws", CASES.values(), ids=CASES)
def test_diagnostics_match_arviz(draws):
    assert rhat(draws) == pytest.approx(arviz.rhat(draws), rel=1e-3)
    assert ess(draws) == pytest.approx(arviz.ess(draws), rel=0.01)


def test_drift_shows_in_a_single_chain():
    assert estimate(NOISE[:1]).converged
    assert not estimate(NOISE[:1] + np.linspace(0, 3, 301)).converged


def test_degenerate_traces_give_valid_json():
    constant, stuck, short = map(
        estimate, [0 * NOISE, np.repeat([[1.0], [2.0]], 9, 1), NOISE[:, :2]]
    )
    assert [constant.converged, stuck.converged, short.converged] == [True, False, False]
    json.dumps([asdict(each) for each in (constant, stuck, short)], allow_nan=False)


def test_elements_are_named_from_one():
    names = [name for name, _ in scalars({"beta": NOISE, "mu": np.zeros((3, 5, 2, 2))})]
    assert names == ["beta", "mu[1,1]", "mu[1,2]", "mu[2,1]", "mu[2,2]"]
