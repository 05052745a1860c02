"""The conjugate updates against dense algebra over the sites."""

import numpy as np
import pytest
from scipy import stats

from gmrfseg.inference.mixture import classes as classes_module
from gmrfseg.inference.mixture.classes import ClassPrior, GaussianClasses, level_sums
from gmrfseg.inference.potts.levels import Levels
from gmrfseg.machine import threads
from gmrfseg.machine.threads import Team

LEVELS = Levels.build(3, mixing=[(0, 1), (1, 2)], outlier_odds=0.1)
PRIOR = ClassPrior(np.array([1.0, -1.0]), 2.0, 4.0, 0.3 * np.eye(2), np.array([0.01, 0.02]), -3.0)
RNG = np.random.default_rng(0)
LABELS = RNG.integers(len(LEVELS), size=300, dtype=np.uint8)
VALUES = RNG.normal(size=(2, 300)).astype(np.float32)
CELLS = RNG.integers(7, size=300, dtype=np.uint32)
GAINS = RNG.uniform(0.5, 1.5, (2, 7)).astype(np.float32)
MEANS = RNG.normal(size=(3, 2))
COVARIANCES = stats.invwishart(6, np.eye(2)).rvs(3, RNG)
INLIERS = np.flatnonzero(~LEVELS.outlier[LABELS])


@pytest.fixture
def sums(monkeypatch):
    monkeypatch.setattr(threads, "CHUNK", 64)
    return level_sums(LABELS, len(LEVELS), VALUES, CELLS, GAINS, Team())


def design(site):
    """The matrix that takes the flattened class means to a site's expected values."""
    return np.kron(LEVELS.fractions[LABELS[site]], np.diag(GAINS[:, CELLS[site]]))


@pytest.mark.parametrize("shared", [True, False])
def test_the_conditional_of_the_means(shared, sums, monkeypatch):
    seen = []
    monkeypatch.setattr(
        classes_module, "relax_gaussian", lambda x, p, b, _: seen.extend([p, b]) or x
    )
    GaussianClasses(LEVELS, PRIOR, shared).update_means(MEANS, COVARIANCES, sums, RNG)
    precision, linear = np.eye(6) / 4, np.tile(PRIOR.mean, 3) / 4
    for site in INLIERS:
        noise = np.linalg.inv(COVARIANCES[0 if shared else LEVELS.main[LABELS[site]]])
        precision += design(site).T @ noise @ design(site)
        linear += design(site).T @ noise @ VALUES[:, site]
    np.testing.assert_allclose(seen[0], precision)
    np.testing.assert_allclose(seen[1], linear)


def test_the_conditional_of_each_covariance(sums, monkeypatch):
    seen = []
    monkeypatch.setattr(
        classes_module, "relax_inverse_wishart", lambda x, n, s, _: seen.append((n, s)) or x
    )
    GaussianClasses(LEVELS, PRIOR, False).update_covariances(MEANS, COVARIANCES, sums, RNG)
    assert len(seen) == 3
    for k, (degrees, scale) in enumerate(seen):
        members = INLIERS[LEVELS.main[LABELS[INLIERS]] == k]
        residuals = np.array([VALUES[:, i] - design(i) @ MEANS.ravel() for i in members])
        assert degrees == PRIOR.degrees + len(members)
        np.testing.assert_allclose(scale, PRIOR.scale + residuals.T @ residuals)


def test_densities_are_gaussian_or_flat():
    centres, whitening, log_scales = GaussianClasses(LEVELS, PRIOR, False).densities(
        MEANS, COVARIANCES
    )
    point = np.array([0.3, -0.4])
    for level in range(len(LEVELS)):
        gaussian = stats.multivariate_normal(centres[level], COVARIANCES[LEVELS.main[level]])
        ours = log_scales[level] - ((whitening[level] @ (point - centres[level])) ** 2).sum() / 2
        assert ours == pytest.approx(-3 if LEVELS.outlier[level] else gaussian.logpdf(point))


def test_the_floor_widens_only_a_collapsed_covariance():
    classes = GaussianClasses(LEVELS, PRIOR, True)
    np.testing.assert_array_equal(classes.floored(COVARIANCES[0]), COVARIANCES[0])
    np.testing.assert_allclose(classes.floored(np.diag([1.0, 0.0])), np.diag([1, 0.02**2]))
