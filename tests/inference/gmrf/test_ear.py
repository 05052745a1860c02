"""The EAR field against dense algebra, on a box small enough to invert."""

import numpy as np
import pytest
from scipy import fft, stats

from gmrfseg.inference.gmrf.ear import EarField, Seen
from gmrfseg.inference.gmrf.multigrid import Graph
from gmrfseg.inference.gmrf.spectrum import Spectrum, from_cosines, to_cosines, voxel_variances
from gmrfseg.inference.lattice import Lattice
from gmrfseg.machine.threads import Team
from tests.helpers import z_scores

SHAPE, LOGS = (5, 4, 3), np.log([0.3, 0.8, 1.5])
SPECTRUM = Spectrum.around(Lattice.from_mask(np.ones(SHAPE, bool)))

#: A column for each cosine.
COSINES = fft.idctn(np.eye(60).reshape(60, *SHAPE), axes=(1, 2, 3), norm="ortho").reshape(60, -1).T


def dense(constant, by_band):
    return COSINES * SPECTRUM.spread(constant, by_band).ravel().astype(float) @ COSINES.T


def covariance(logs, constant=1e5):
    """Of the field, with a wide prior for its constant."""
    return dense(constant, np.exp(-logs[1] - np.exp(logs[2]) * SPECTRUM.log_values))


@pytest.mark.parametrize("spacing", [(1, 1, 1), (1, 2, 3)])
def test_the_bands_are_the_laplacians_eigenvalues_within_one_percent(spacing):
    lattice = Lattice.from_mask(np.ones(SHAPE, bool), np.array(spacing, float))
    spectrum, values = Spectrum.around(lattice), np.random.default_rng(0).normal(size=60)
    box = spectrum.on_box(values)
    energy = sum(np.sum(np.diff(box, axis=a) ** 2) / h**2 for a, h in enumerate(spacing))
    assert spectrum.power(to_cosines(box, 1)) @ np.exp(spectrum.log_values) == pytest.approx(
        energy, rel=0.01
    )
    if max(spacing) == 1:
        expected = np.linalg.eigvalsh(Graph.from_lattice(lattice).laplacian.toarray())[1:]
        found = np.repeat(np.exp(spectrum.log_values), spectrum.counts.astype(int))
        assert found == pytest.approx(expected, rel=0.0101)


def test_voxel_variances_are_the_covariances_diagonal():
    variances = np.random.default_rng(0).random(SHAPE, np.float32)
    expected = COSINES**2 @ variances.ravel()
    assert voxel_variances(variances).ravel() == pytest.approx(expected, rel=1e-4)


def worst_score(reflections, correlated=None, floor=0.0):
    """The largest z-score of the field's moments, given data with gaps and unequal noise."""
    rng = np.random.default_rng(1)
    excess = rng.choice(np.array([0, 0.5, np.inf], np.float32), SHAPE)
    seen = Seen(rng.standard_normal(SHAPE, np.float32), excess)
    field, white = (
        EarField(SPECTRUM, np.zeros((2, 3)), reflections, correlated, floor),
        np.exp(LOGS[0]),
    )
    image, chain = seen.completed(rng), []
    for _ in range(4000):
        image = field.fill(image, seen, LOGS, rng, Team())
        cosines = field.without(white, to_cosines(image, 1), LOGS, rng)
        cosines = cosines if correlated is None else field.without_correlated(cosines, LOGS, rng)
        chain.append(from_cosines(cosines, 1).ravel())
    known, prior = np.isfinite(excess.ravel()), covariance(LOGS)
    prior += dense(0, floor + 0 * SPECTRUM.counts)
    noise = np.diag(white + excess.ravel()) + (
        0 if correlated is None else dense(correlated[0], correlated[1:])
    )
    gain = np.linalg.solve((prior + noise)[np.ix_(known, known)], prior[known]).T
    exact = rng.multivariate_normal(
        gain @ seen.values.ravel()[known], prior - gain @ prior[known], 20_000
    )
    moments = (np.hstack([x, (x - exact.mean(axis=0)) ** 2]) for x in (np.array(chain), exact))
    return np.abs(z_scores(*moments)).max()


@pytest.mark.parametrize("reflections", [0, 4])
def test_the_field_has_its_exact_posterior(reflections):
    assert worst_score(reflections) < 4


def test_so_it_has_with_correlated_noise_and_a_floor():
    correlated = np.append(2, 2 * SPECTRUM.smoothest(0.3))
    assert worst_score(2, correlated, SPECTRUM.smoothest(0.1)) < 4


def test_that_catches_a_gap_without_its_noise(monkeypatch):
    def mean_alone(seen, field, white, rng):
        a, b = seen.blend(white)
        return a * field + b

    monkeypatch.setattr(Seen, "draw", mean_alone)
    assert worst_score(0) > 6


@pytest.mark.slow
def test_the_parameters_have_their_exact_posterior():
    rng, prior = np.random.default_rng(2), np.array([LOGS, [0.7, 0.8, 0.3]])
    values = rng.multivariate_normal(np.zeros(60), covariance(LOGS, 1) + 0.3 * np.eye(60))
    excess = np.where(rng.random(SHAPE) < 0.25, np.inf, 0).astype("f4")
    seen, known = Seen(values.reshape(SHAPE).astype("f4"), excess), excess.ravel() == 0
    field, chain = EarField(SPECTRUM, prior, 2), []
    image, logs, directions = field.start(seen, LOGS, rng, Team())
    for _ in range(2000):
        image = field.fill(image, seen, logs, rng, Team())
        field.update(logs, directions, to_cosines(image, 1), rng)
        chain.append(logs.copy())

    def log_likelihood(logs):
        total = covariance(logs) + np.exp(logs[0]) * np.eye(60)
        return stats.multivariate_normal.logpdf(values[known], cov=total[np.ix_(known, known)])

    proposals = rng.normal(*prior, (8000, 3))
    weights = np.array([log_likelihood(logs) for logs in proposals])
    exact = proposals[weights - weights.max() > -rng.exponential(size=len(weights))]
    moments = (np.hstack([x, (x - exact.mean(axis=0)) ** 2]) for x in (np.array(chain), exact))
    assert np.abs(z_scores(*moments)).max() < 4
