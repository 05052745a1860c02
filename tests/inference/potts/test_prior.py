"""Swendsen and Wang's clusters against exact enumeration."""

import numpy as np
import pytest
from scipy import special

from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.potts.prior import PottsPrior
from gmrfseg.phantoms.potts import draw_field
from tests.inference.potts.copies import CUBE, SQUARE, Copies
from tests.oracles import enumerate_potts


def p_value(mask, neighbours, classes, beta, step, wrong_by=1.0):
    copies, rng = Copies(mask, neighbours), np.random.default_rng(0)
    prior = PottsPrior(copies.lattice, classes)
    field = prior.field(np.zeros(copies.lattice.size, int))
    for _ in range(20):
        step(prior, field, wrong_by * beta, rng)
    assert np.array_equal(field.box, prior.field(field.labels).box)
    _, like = enumerate_potts(copies.tiny, classes)
    return copies.p_value(field.labels, classes, special.softmax(beta * like))


@pytest.mark.parametrize("step", [PottsPrior.swendsen_wang, PottsPrior.advance])
@pytest.mark.parametrize(
    ("mask", "neighbours", "classes", "beta"),
    [(SQUARE, 4, 2, 1.2), (SQUARE, 8, 3, 0.5), (CUBE, 6, 3, 0.9), (CUBE, 26, 2, 0.3)],
)
def test_fields_follow_the_enumerated_prior(mask, neighbours, classes, beta, step):
    assert p_value(mask, neighbours, classes, beta, step) > 1e-3


def test_enumeration_catches_bonds_that_are_a_tenth_too_strong():
    assert p_value(CUBE, 6, 3, 0.9, PottsPrior.swendsen_wang, wrong_by=1.1) < 1e-6


def test_a_simulated_field_above_the_critical_beta_has_onsagers_magnetisation():
    """Gibbs sweeps alone would leave large domains of both classes."""
    beta, lattice = 1.0, Lattice.from_mask(np.ones((300, 300, 1), bool))
    labels = draw_field(lattice, 2, beta, np.random.default_rng(0))
    assert abs(2 * labels.mean() - 1) == pytest.approx((1 - np.sinh(beta) ** -4) ** 0.125, abs=0.03)
