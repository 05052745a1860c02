import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, gammaln, log_expit

from gmrfseg.inference.gmrf.cost import Cost, few_slopes
from gmrfseg.inference.gmrf.detail import Splitter
from gmrfseg.inference.gmrf.multigrid import Conditional, Graph
from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.star.effects import LEVELS, Gamma, Span, p_spline
from gmrfseg.inference.star.families import BINOMIAL, POISSON
from gmrfseg.inference.star.observations import sum_by_level
from tests.helpers import z_scores


def test_a_span_rounds_to_the_nearest_level_and_holds_its_ends():
    span = Span(-1.0, 3.0)
    assert span.encode(np.array([-9, -1, 3, 9.0])).tolist() == [0, 0, 255, 255]
    values = np.linspace(-1, 3, 1000)
    assert np.abs(span.values[span.encode(values)] - values).max() <= 2 / (LEVELS - 1) + 1e-9


def test_a_spline_holds_a_cubic_but_no_constant():
    basis = p_spline("x", 6, Gamma(1, 1)).basis
    x = np.linspace(0, 1, LEVELS)
    cubic = x**3 - np.mean(x**3)
    assert basis @ np.linalg.lstsq(basis, cubic)[0] == pytest.approx(cubic, abs=1e-9)
    assert basis.sum(axis=0) == pytest.approx(0, abs=1e-9)


def test_the_passes_match_their_numpy_twins():
    rng = np.random.default_rng(0)
    eta = rng.normal(-3, 6, 1001).astype(np.float32)
    response = rng.integers(2, size=1001).astype(np.uint8)
    residuals = eta.copy()
    expected = log_expit(np.where(response, eta, -eta).astype(float)).sum()
    assert BINOMIAL.to_residuals(residuals, response) == pytest.approx(expected, rel=1e-6)
    assert residuals == pytest.approx(response - expit(eta.astype(float)), rel=1e-5, abs=1e-11)
    codes = rng.integers(LEVELS, size=1001).astype(np.uint8)
    assert sum_by_level(eta, codes) == pytest.approx(np.bincount(codes, eta, LEVELS))


def test_the_count_pass_matches_scipy():
    rng = np.random.default_rng(0)
    eta, counts = rng.normal(2, 2, 99).astype("f4"), rng.integers(400, size=99, dtype=np.uint16)
    means, residuals = np.exp(eta.astype(float)), eta.copy()
    expected = np.sum(stats.poisson.logpmf(counts, means) + gammaln(counts + 1.0))
    assert POISSON.to_residuals(residuals, counts) == pytest.approx(expected)
    assert residuals == pytest.approx(counts - means, rel=1e-6)


@pytest.mark.parametrize(("move", "error"), [(1, 1e-11), (4, 4e-5), (8, 0.41)])
def test_few_slopes_stand_for_many_within_the_stated_error(move, error):
    slopes = np.outer(np.random.default_rng(0).normal(size=200), [1, -1])
    nodes, shares = few_slopes(slopes)
    x = move / np.abs(slopes).max()
    assert len(nodes) == 12
    assert np.abs(np.tensordot(np.exp(nodes * x), shares, 1) - np.exp(slopes * x)).max() < error


def test_rates_average_the_chance_of_the_other_response():
    count, rates = 200_000, np.zeros((2, 1))
    response = (np.arange(count) % 2).astype(np.uint8)
    BINOMIAL.add_sums(
        np.full(count, -2, "f4"), response, np.zeros(count, "u4"), np.uint64(5), 0, rates
    )
    assert rates[:, 0] / (count / 2) == pytest.approx(expit([-2, 2]), rel=4 / np.sqrt(count / 2))


@pytest.fixture(scope="module")
def ragged():
    """A lattice in several pieces, with lone sites."""
    lattice = Lattice.from_mask(np.random.default_rng(1).random((19, 12, 9)) < 0.45)
    return lattice, Graph.from_lattice(lattice)


def test_islands_are_tied_on_so_that_one_constraint_is_enough(ragged):
    assert (np.linalg.eigvalsh(ragged[1].laplacian.toarray()) < 1e-9).sum() == 1


def test_detail_and_smooth_part_share_the_energy(ragged):
    lattice, graph = ragged
    field = np.random.default_rng(2).normal(size=lattice.size)
    splitter = Splitter.build(graph.laplacian, lattice.places())
    detail, energy = splitter.split(field)
    assert energy + detail @ graph.laplacian @ detail == pytest.approx(
        field @ graph.laplacian @ field
    )
    assert splitter.split(detail)[1] == pytest.approx(0, abs=1e-9)
    with_constant = np.column_stack([splitter.tents.toarray(), np.ones(lattice.size)])
    assert np.linalg.matrix_rank(with_constant) == splitter.rank + 1


@pytest.mark.slow
def test_multigrid_draws_every_wavelength_of_the_prior(ragged):
    lattice, graph = ragged
    rng, size = np.random.default_rng(3), lattice.size
    values, vectors = np.linalg.eigh(2 * graph.laplacian.toarray() + 0.01)
    modes = (vectors * np.sqrt(values))[:, [0, 1, 2, 30, 300, -1]]
    field, chain = np.zeros(size), []
    for _ in range(3000):
        cost = Cost(np.ones(1), np.zeros((1, size)), np.zeros(size), np.zeros(size))
        graph.update(field, Conditional(2, cost, 0.01, field.sum()), rng)
        chain.append((field @ modes) ** 2)
    assert np.abs(z_scores(np.array(chain[100:]), rng.normal(size=(10**5, 6)) ** 2)).max() < 4
