"""Each update, run as a chain, against independent draws from SciPy or dense algebra."""

import numpy as np
import pytest
from scipy import stats

from gmrfseg.inference.mcmc.updates import relax_gaussian, relax_inverse_wishart, slice_sample
from tests.helpers import z_scores

MATRIX = np.array([[2.0, 0.8, 0.1], [0.8, 1.0, -0.3], [0.1, -0.3, 0.7]])


def run(update, value, steps=6000):
    return np.array([value := update(value) for _ in range(steps)])[50:]


def with_products(draws):
    rows, columns = np.triu_indices(draws.shape[1])
    return np.hstack([draws, draws[:, rows] * draws[:, columns]])


def gaussian_error(update):
    rng, linear = np.random.default_rng(0), np.array([1.0, -2.0, 0.5])
    chain = run(lambda x: update(x, MATRIX, linear, rng), np.zeros(3))
    mean = np.linalg.solve(MATRIX, linear)
    exact = rng.multivariate_normal(np.zeros(3), np.linalg.inv(MATRIX), 50_000)
    return np.abs(z_scores(with_products(chain - mean), with_products(exact))).max()


def test_the_gaussian_update_keeps_its_distribution():
    assert gaussian_error(relax_gaussian) < 4


def test_dense_algebra_catches_a_variance_that_is_too_small():
    assert gaussian_error(lambda x, p, b, rng: relax_gaussian(x, 1.4 * p, 1.4 * b, rng)) > 6


@pytest.mark.parametrize("degrees", [5.0, 2e6])
def test_the_inverse_wishart_update_keeps_its_distribution(degrees):
    rng = np.random.default_rng(0)
    chain = run(lambda x: relax_inverse_wishart(x, degrees, MATRIX, rng), np.eye(3))
    exact = stats.invwishart(degrees, MATRIX).rvs(50_000, rng)
    centre = degrees * np.linalg.inv(MATRIX)
    chain, exact = ((np.linalg.inv(x) - centre)[:, *np.triu_indices(3)] for x in (chain, exact))
    assert np.abs(z_scores(with_products(chain), with_products(exact))).max() < 4


@pytest.mark.parametrize("shapes", [(2, 5), (100_000, 1)])
def test_the_slice_sampler_keeps_its_distribution_at_any_width(shapes):
    rng, (a, b) = np.random.default_rng(0), shapes

    def log_density(x):
        return (a - 1) * np.log(x) + (b - 1) * np.log1p(-x)

    chain = run(lambda x: slice_sample(log_density, x, (0, 1), rng), 0.5)
    assert stats.kstest(chain[::10], stats.beta(a, b).cdf).pvalue > 1e-3
