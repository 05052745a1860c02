"""Precisions against their definitions, and each Gaussian sampler against dense algebra."""

import numpy as np
import pytest
from scipy import linalg

from gmrfseg import InputError
from gmrfseg.inference.gmrf import samplers
from gmrfseg.inference.gmrf.multires import MultiresField
from gmrfseg.inference.gmrf.precision import ear, intrinsic_car, proper_car
from gmrfseg.inference.gmrf.samplers import Cholmod, Krylov, choose_sampler
from gmrfseg.inference.lattice import Lattice, holed_ellipsoid
from gmrfseg.machine.threads import Team
from tests.oracles import coupling_matrix


def in_pieces():
    """A block with a hole, a separate bar, and a lone voxel."""
    mask = np.zeros((8, 4, 3), bool)
    mask[:3], mask[1, 1, 1], mask[4:6, 0], mask[7, 3, 2] = True, False, True, True
    return Lattice.from_mask(mask, (1, 1, 2))


LATTICES = {
    "3D in pieces": in_pieces(),
    "2D": Lattice.from_mask(holed_ellipsoid((8, 1, 7)), neighbours=8),
}
KINDS = {
    "proper": lambda lattice: proper_car(lattice, 0.9),
    "intrinsic": intrinsic_car,
    "ear 2": lambda lattice: ear(lattice, 0.8, 2),
    "ear 3": lambda lattice: ear(lattice, 0.8, 3),
}


class Impulses:
    """Stands in for a generator: every normal is 0, but for the one at `index`, which is 1."""

    def __init__(self, index):
        self.index, self.used = index, 0

    def standard_normal(self, size):
        self.used += size
        return 1.0 * (np.arange(self.used - size, self.used) == self.index)


def exact_moments(draw):
    """A draw is affine in its normals, so its mean and covariance need no Monte Carlo."""
    mean = draw(nothing := Impulses(-1))
    root = np.array([draw(Impulses(index)) - mean for index in range(nothing.used)])
    return mean, root.T @ root


def errors(sampler_type, precision, scale):
    rng, pieces = np.random.default_rng(0), precision.pieces
    weights, linear = rng.exponential(size=precision.size), rng.normal(size=precision.size)
    weights[rng.random(precision.size) < 0.3] = 0
    free = np.eye(precision.size)
    if pieces is not None:
        weights[pieces != pieces[0]] = 0
        free = linalg.null_space(1.0 * (pieces == np.unique(pieces)[:, None]))
    whole = scale * precision.matrix().toarray() + np.diag(weights)
    covariance = free @ np.linalg.inv(free.T @ whole @ free) @ free.T
    sampler = sampler_type(precision)
    mean, ours = exact_moments(lambda rng: sampler.draw(scale, weights, linear, rng, Team()))
    sd = np.sqrt(covariance.max())
    return max(
        np.abs(mean - covariance @ linear).max() / sd, np.abs(ours - covariance).max() / sd**2
    )


@pytest.mark.parametrize("lattice", LATTICES.values(), ids=LATTICES)
def test_precisions_match_their_definitions(lattice):
    coupling, unit = coupling_matrix(lattice), np.eye(lattice.size)
    degrees = coupling.sum(axis=1)
    laplacian = np.diag(degrees) - coupling
    expected = {
        "proper": np.diag(np.where(degrees > 0, degrees, 1)) - 0.9 * coupling,
        "intrinsic": laplacian,
        "ear 2": np.linalg.matrix_power(0.2 * unit + 0.8 * laplacian, 2),
        "ear 3": np.linalg.matrix_power(0.2 * unit + 0.8 * laplacian, 3),
    }
    for kind, matrix in expected.items():
        precision = KINDS[kind](lattice)
        np.testing.assert_allclose(precision.matrix().toarray(), matrix, atol=1e-12)
        np.testing.assert_allclose([precision.times(x, Team()) for x in unit], matrix, atol=1e-12)
        assert precision.rank == np.linalg.matrix_rank(matrix)


# A weak prior takes the diagonal preconditioner, and a strong one the cosines.
@pytest.mark.parametrize("scale", [0.02, 30])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("lattice", LATTICES.values(), ids=LATTICES)
class TestAgainstDenseAlgebra:
    def test_krylov(self, lattice, kind, scale, monkeypatch):
        monkeypatch.setattr(samplers, "_suits_cosines", lambda _: True)
        assert errors(Krylov, KINDS[kind](lattice), scale) < 1e-3

    def test_cholmod(self, lattice, kind, scale, cholmod):
        assert errors(Cholmod, KINDS[kind](lattice), scale) < 1e-9


def test_dense_algebra_catches_a_solve_that_stops_early(monkeypatch):
    monkeypatch.setattr(samplers, "TOLERANCE", 0.1)
    assert errors(Krylov, KINDS["ear 2"](in_pieces()), 30) > 0.01


@pytest.mark.parametrize("shape", [(14, 12, 1), (5, 6, 5)])
def test_the_multiresolution_field_against_dense_algebra(shape):
    lattice, rng = Lattice.from_mask(holed_ellipsoid(shape)), np.random.default_rng(0)
    field = MultiresField(lattice)
    weights, linear, basis = (
        rng.exponential(size=lattice.size),
        rng.normal(size=lattice.size),
        field.basis.toarray(),
    )
    covariance = np.linalg.inv(0.3 * field.prior.toarray() + basis.T * weights @ basis)
    mean, ours = exact_moments(lambda rng: field.draw(0.3, weights, linear, rng, Team()))
    np.testing.assert_allclose(mean, covariance @ basis.T @ linear, atol=1e-9)
    np.testing.assert_allclose(ours, covariance, atol=1e-9)
    np.testing.assert_allclose(field.values(field.constant), 1)


def test_threads_do_not_change_a_krylov_draw(monkeypatch):
    monkeypatch.setattr("gmrfseg.machine.threads._FEW_SITES", 0)
    sampler, ones = Krylov(KINDS["ear 2"](in_pieces())), np.ones(in_pieces().size)
    with Team(3) as team:
        draws = [sampler.draw(1, ones, ones, np.random.default_rng(0), t) for t in (team, Team())]
    np.testing.assert_array_equal(*draws)


def test_the_choice_of_sampler(cholmod, monkeypatch):
    def chosen(mask, wanted="auto"):
        return choose_sampler(proper_car(Lattice.from_mask(mask), 0.9), wanted).name

    small, large, volume = (np.ones(shape, bool) for shape in [(20, 20, 1), (90, 90, 1), (9, 9, 9)])
    ragged = np.random.default_rng(0).random(large.shape) < 0.7
    assert [chosen(m) for m in (small, ragged, large, volume)] == ["cholmod"] * 2 + ["krylov"] * 2
    assert [chosen(small, "krylov"), chosen(volume, "cholmod")] == ["krylov", "cholmod"]
    monkeypatch.setattr(samplers, "find_spec", lambda _: None)
    assert chosen(small) == "krylov"
    with pytest.raises(InputError, match="extra 'cholmod'"):
        chosen(small, "cholmod")
