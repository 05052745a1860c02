"""The estimators of beta, given the labels."""

import numpy as np
import pytest
from scipy import special

from gmrfseg.inference.lattice import Lattice, holed_ellipsoid
from gmrfseg.inference.potts import exchange
from gmrfseg.inference.potts.estimators import Estimation
from gmrfseg.inference.potts.levels import Levels
from gmrfseg.machine.threads import Team
from gmrfseg.phantoms.potts import draw_field
from tests.helpers import beta_chain, z_scores
from tests.inference.potts.copies import CUBE, SPACING, SQUARE
from tests.oracles import coupling_matrix, enumerate_potts

pytestmark = pytest.mark.longest

TINY = [
    (Lattice.from_mask(np.ones((3, 3, 1), bool)), 3),
    (Lattice.from_mask(SQUARE, neighbours=8), 2),
    (Lattice.from_mask(CUBE, SPACING, 18), 3),
]
BOUND = 2.0


def estimator(method, lattice, classes, bound=BOUND):
    return Estimation(method, bound)(lattice, Levels.build(classes))


@pytest.mark.parametrize(("lattice", "classes"), TINY[::2])
@pytest.mark.slow
def test_tdi_gives_the_enumerated_normalising_constant(lattice, classes):
    tdi, (_, like) = estimator("tdi", lattice, classes), enumerate_potts(lattice, classes)
    for beta in (0, 0.3, 0.8, 1.5, BOUND):
        assert tdi.log_normaliser(beta) == pytest.approx(special.logsumexp(beta * like), abs=0.05)


def exchange_z(lattice, classes):
    rng, (states, like) = np.random.default_rng(0), enumerate_potts(lattice, classes)
    seen = rng.choice(len(states), p=special.softmax(0.7 * like))
    betas, (values, counts) = rng.uniform(0, BOUND, 50_000), np.unique(like, return_counts=True)
    weights = betas * like[seen] - special.logsumexp(np.outer(betas, values), axis=1, b=counts)
    exact = rng.choice(betas, (5000, 1), p=special.softmax(weights))
    box = lattice.to_box(states[seen], classes)
    draws = beta_chain(estimator("exchange", lattice, classes), box, 2500)
    return np.abs(z_scores(draws ** [1, 2], exact ** [1, 2])).max()


@pytest.mark.parametrize(("lattice", "classes"), TINY)
def test_exchange_samples_the_enumerated_posterior(lattice, classes):
    assert exchange_z(lattice, classes) < 4


def test_enumeration_catches_an_exchange_without_its_inner_draw(monkeypatch):
    monkeypatch.setattr(exchange, "INNER_STEPS", 0)
    assert exchange_z(*TINY[0]) > 6


def test_the_pseudolikelihood_is_the_product_of_the_conditionals():
    rng = np.random.default_rng(0)
    lattice = Lattice.from_mask(rng.random((7, 6, 5)) < 0.8, SPACING, 18)
    labels = rng.integers(4, size=lattice.size)
    odds = special.log_softmax(0.4 * coupling_matrix(lattice) @ np.eye(4)[labels], axis=1)
    density = estimator("pseudo", lattice, 4).log_likelihood(lattice.to_box(labels, 4), Team())
    assert density(0.4) == pytest.approx(odds[np.arange(lattice.size), labels].sum(), rel=1e-4)


@pytest.mark.slow
def test_mcapcd_is_close_to_the_likelihood_that_tdi_gives():
    """Its table comes from another mask, and from counts that TDI's does not use."""
    lattice = Lattice.from_mask(np.ones((90, 60, 1), bool))
    box = lattice.to_box(draw_field(lattice, 3, 0.6, np.random.default_rng(0)), 3)
    ours, exact = (beta_chain(estimator(m, lattice, 3, 0.8), box, 600) for m in ("mcapcd", "tdi"))
    assert ours.mean() == pytest.approx(exact.mean(), abs=exact.std() / 2)
    assert ours.std() == pytest.approx(exact.std(), rel=0.25)


@pytest.mark.parametrize("method", ["pseudo", "tdi", "mcapcd", "exchange"])
@pytest.mark.slow
def test_beta_is_recovered_with_eight_neighbours(method):
    lattice = Lattice.from_mask(holed_ellipsoid((1, 120, 120)), neighbours=8)
    box = lattice.to_box(draw_field(lattice, 2, 0.25, np.random.default_rng(0)), 2)
    draws = beta_chain(estimator(method, lattice, 2, 0.3), box, 300)[150:]
    assert draws.mean() == pytest.approx(0.25, abs=0.02)
