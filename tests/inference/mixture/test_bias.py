import numpy as np
import pytest

from gmrfseg.inference.lattice import Lattice, holed_ellipsoid
from gmrfseg.inference.mixture import bias as bias_module
from gmrfseg.inference.mixture.bias import BiasBasis, BiasField
from gmrfseg.machine import threads
from gmrfseg.machine.threads import Team
from tests.oracles import bias_design


@pytest.mark.parametrize("shape", [(14, 12, 10), (30, 1, 25)])
def test_each_channels_conditional_matches_dense_algebra(shape, monkeypatch):
    rng, seen = np.random.default_rng(0), []
    monkeypatch.setattr(threads, "CHUNK", 100)
    monkeypatch.setattr(bias_module, "relax_gaussian", lambda x, p, b, _: seen.append((p, b)) or x)
    lattice = Lattice.from_mask(holed_ellipsoid(shape), (1, 2, 3))
    field = BiasField.on_sites(*BiasBasis.build(lattice, 25.0))
    design = bias_design(field.basis, field.cells)
    coefficients = rng.normal(0, 0.1, (2, design.shape[1]))
    labels = rng.integers(4, size=lattice.size, dtype=np.uint8)
    values = rng.normal(3, 1, (2, lattice.size)).astype(np.float32)
    means, roots = rng.normal(3, 1, (4, 2)), rng.normal(size=(4, 2, 2))
    precisions = roots @ roots.mT
    field.update(coefficients, labels, values, means, precisions, rng, Team())

    gains = 1 + coefficients @ design.T
    np.testing.assert_allclose(field.basis.gains(coefficients)[:, field.cells], gains, rtol=1e-6)
    assert len(seen) == 2
    for c, (precision, linear) in enumerate(seen):
        without_own = np.where(np.arange(2)[:, None] == c, 1, gains)
        residuals = values.T - without_own.T * means[labels]
        slopes = design * means[labels, c][:, None]
        gram = slopes.T * precisions[labels, c, c] @ slopes
        np.testing.assert_allclose(precision, gram + field.precision * np.eye(len(gram)), atol=1e-7)
        pull = (precisions[labels, c] * residuals).sum(axis=1)
        np.testing.assert_allclose(linear, slopes.T @ pull, atol=1e-2)


@pytest.mark.parametrize("spacing", [1.0, 2.5])
def test_the_smoothness_is_a_correlation_length_in_mm(spacing):
    lattice = Lattice.from_mask(np.ones((round(150 / spacing), 2, 2), bool), (spacing, 1, 1))
    basis, _ = BiasBasis.build(lattice, 30.0)
    places = basis.centres[0] * spacing
    expected = np.exp(-0.5 * ((places[:, None] - places) / 30) ** 2)
    np.testing.assert_allclose(basis.factors[0] @ basis.factors[0].T, expected, atol=2e-3)
