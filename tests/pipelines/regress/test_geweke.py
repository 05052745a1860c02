"""The Gaussian family's sums against dense algebra, and Geweke's test of its sampler.

A field's constant has a flat prior and so wanders; no statistic here depends on it.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

from gmrfseg.inference.gmrf.ear import EarField
from gmrfseg.inference.gmrf.spectrum import Spectrum, from_cosines
from gmrfseg.inference.lattice import Lattice
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.regress.gaussian import GaussianRegression
from gmrfseg.pipelines.regress.products import Products
from tests.helpers import z_scores

pytestmark = pytest.mark.slow

DESIGN = np.column_stack([np.ones(6), [-1, 0.2, 1.5, 0.4, -0.3, 0.9]])
SERIES, APART = np.array([0, 1, 1, 0, 1, 0], bool), np.zeros(6, bool)
MASK = np.arange(12).reshape(3, 2, 2) % 5 > 0
SPECTRUM = Spectrum.around(Lattice.from_mask(MASK))
PRIOR = np.array([[0, 0.5, 0.2], [0, 0.5, 0.3]])
NOISE_PRIOR = ((2.0, 0.3), (0.3, 0.4))


def error_covariance(phi, follows):
    lengths = np.bincount(np.cumsum(~follows))[1:]
    return linalg.block_diag(*(linalg.toeplitz(phi ** np.arange(n)) for n in lengths)) / (
        1 - phi**2
    )


@pytest.mark.parametrize(("follows", "phi"), [(APART, 0), (SERIES, 0.6), (SERIES, -0.3)])
def test_the_sums_give_the_residuals_weighted_squares(follows, phi):
    rng = np.random.default_rng(0)
    images, effects = rng.normal(size=(6, 9)), rng.normal(size=(2, 9))
    products, residuals = Products.gather(DESIGN, images, follows), images - DESIGN @ effects
    expected = np.sum(
        residuals * np.linalg.solve(error_covariance(phi, follows), residuals), axis=0
    )
    assert products.powers(phi) @ products.misfits(effects) == pytest.approx(expected)
    assert products.least_squares() == pytest.approx(np.linalg.lstsq(DESIGN, images)[0])


def from_prior(follows, rng):
    logs, noise = rng.normal(*PRIOR, (2, 3)), rng.normal(*np.transpose(NOISE_PRIOR))
    sds = [
        SPECTRUM.spread(0, np.exp(-(k + np.exp(t) * SPECTRUM.log_values) / 2)) for _, k, t in logs
    ]
    nu, rate = np.exp(noise.cumsum())
    return {
        "boxes": np.array([from_cosines(s * rng.standard_normal(s.shape, "f4"), 1) for s in sds]),
        "logs": logs,
        "noise": noise,
        "taus": rng.gamma(nu, 1 / rate, MASK.sum()),
        "phi": np.array(rng.uniform(-1, 1) * follows.any()),
    }


def draw_data(state, follows, rng):
    root = np.linalg.cholesky(error_covariance(float(state["phi"]), follows))
    errors = root @ rng.normal(size=(6, MASK.sum())) / np.sqrt(state["taus"])
    effects = state["boxes"].reshape(2, -1)[:, SPECTRUM.sites]
    return Products.gather(DESIGN, DESIGN @ effects + errors, follows)


def statistics(state, follows):
    boxes = state["boxes"].reshape(2, -1)
    steps = np.log(np.mean(np.diff(boxes) ** 2, axis=1))
    values = np.r_[
        state["logs"][:, 1:].ravel(),
        state["noise"],
        np.log(state["taus"][:3]),
        np.log(state["taus"]).std(),
        (boxes[:, :3] - boxes.mean(axis=1, keepdims=True)).ravel(),
        steps + state["logs"][:, 1],
        [state["phi"]] * int(follows.any()),
    ]
    return np.r_[values, values**2]


def geweke(follows, steps, seen=lambda products: products):
    rng, chain = np.random.default_rng(4), []
    independent = [statistics(from_prior(follows, rng), follows) for _ in range(steps)]
    state = from_prior(follows, rng) | {f"directions{j}": np.diag(PRIOR[1])[1:] for j in range(2)}
    fields, floors = [EarField(SPECTRUM, PRIOR, 1)] * 2, np.zeros(MASK.sum())
    for _ in range(steps):
        products = seen(draw_data(state, follows, rng))
        model = GaussianRegression(
            products, fields, np.eye(2), np.zeros(2), 1.0, floors, noise_prior=NOISE_PRIOR
        )
        model.step(state, rng, Team(), {})
        chain.append(statistics(state, follows))
    return np.abs(z_scores(np.array(chain), np.array(independent))).max()


@pytest.mark.parametrize("follows", [APART, SERIES], ids=["independent", "AR(1)"])
def test_the_sampler_keeps_the_joint_distribution(follows):
    assert geweke(follows, 4000) < 4


@pytest.mark.parametrize("flaw", [{"scans": 5}, {"series": 6}])
def test_it_catches_a_miscount(flaw):
    assert geweke(SERIES, 1000, lambda products: replace(products, **flaw)) > 5
