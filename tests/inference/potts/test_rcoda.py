import numpy as np
import pytest
from scipy import special

from gmrfseg.inference.lattice import Lattice, holed_ellipsoid
from gmrfseg.inference.potts.beta import critical_beta
from gmrfseg.inference.potts.levels import Levels
from gmrfseg.inference.potts.rcoda import LAST_FIELD, Rcoda
from gmrfseg.machine.threads import Team
from gmrfseg.phantoms.potts import draw_field
from tests.helpers import beta_chain, z_scores


@pytest.mark.parametrize(
    ("shape", "neighbours"),
    [((45, 38, 1), 4), ((45, 1, 38), 8), ((20, 17, 15), 6), ((20, 17, 15), 26)],
)
def test_stages_hold_each_site_once_but_for_the_last_field(shape, neighbours):
    lattice = Lattice.from_mask(holed_ellipsoid(shape), neighbours=neighbours)
    estimator = Rcoda(lattice, Levels.build(3), 1.0)
    box = lattice.to_box(0, 3)
    counted = -estimator.log_likelihood(box, Team())(0.0, 1.0) / np.log(3)
    assert lattice.size - LAST_FIELD - 1e-6 <= counted <= lattice.size + 1e-6


def test_the_likelihood_is_equation_3_5_of_the_thesis():
    labels = np.random.default_rng(0).integers(3, size=(16, 16))
    beta, alpha, expected = 0.7, 0.6, 0.0
    axial, diagonal = [(1, 0), (-1, 0), (0, 1), (0, -1)], [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    for depth, kept in enumerate([labels, labels, labels[::2, ::2], labels[::2, ::2]]):
        for x, y in np.ndindex(kept.shape):
            if x % 2 + y % 2 == 1 + depth % 2:
                places = [(x + i, y + j) for i, j in (diagonal if depth % 2 else axial)]
                near = [kept[p] for p in places if min(p) >= 0 and max(p) < len(kept)]
                odds = beta * alpha**depth * np.bincount(near, minlength=3)
                expected += special.log_softmax(odds)[kept[x, y]]
    lattice = Lattice.from_mask(np.ones((16, 16, 1), bool))
    box = lattice.to_box(lattice.gather(labels[..., None]), 3)
    log_likelihood = Rcoda(lattice, Levels.build(3), 1.0).log_likelihood(box, Team())
    assert log_likelihood(beta, alpha) == pytest.approx(expected)


def test_updates_sample_the_posterior_under_the_bounded_prior():
    rng, lattice = np.random.default_rng(0), Lattice.from_mask(holed_ellipsoid((20, 20, 1)))
    estimator = Rcoda(lattice, Levels.build(2), 0.6)
    box = lattice.to_box(draw_field(lattice, 2, 0.6, rng), 2)
    log_likelihood = estimator.log_likelihood(box, Team())
    points = rng.uniform(0, [0.6, 1], (20_000, 2))
    weights = special.softmax([log_likelihood(*point) for point in points])
    draws = beta_chain(estimator, box, 1500)
    assert draws[:, 0].max() <= 0.6
    assert np.abs(z_scores(draws, rng.choice(points, 1000, p=weights))).max() < 4


@pytest.mark.parametrize(
    ("shape", "spacing", "neighbours", "classes", "beta"),
    [
        ((256, 256, 1), (1, 1, 1), 4, 2, 0.3),
        ((256, 256, 1), (1, 1, 1), 4, 3, 0.8),
        ((256, 256, 1), (1, 1, 1), 8, 3, 0.3),
        ((50, 50, 50), (1, 1, 1), 6, 2, 0.35),
        ((50, 50, 50), (1, 1, 1), 6, 3, 0.65),
        ((50, 50, 50), (1, 1, 3), 6, 3, 0.6),
        ((40, 40, 40), (1, 1, 1), 18, 3, 0.13),
        ((40, 40, 40), (1, 1, 1), 26, 2, 0.07),
    ],
)
def test_beta_is_recovered_on_masked_fields(shape, spacing, neighbours, classes, beta):
    lattice = Lattice.from_mask(holed_ellipsoid(shape), spacing, neighbours)
    box = lattice.to_box(draw_field(lattice, classes, beta, np.random.default_rng(1)), classes)
    estimate = beta_chain(Rcoda(lattice, Levels.build(classes), 2.0), box, 60)[:, 0].mean()
    assert estimate == pytest.approx(beta, abs=min(0.03, beta / 10))


@pytest.mark.parametrize(("classes", "known"), [(2, 0.4433), (3, 0.5506), (4, 0.6286)])
def test_the_critical_beta_is_a_little_under_that_of_the_cubic_lattice(classes, known):
    lattice = Lattice.from_mask(np.ones((3, 3, 3), bool))
    assert 0.9 * known < critical_beta(lattice, classes) < known


def test_beta_is_unbiased_on_an_ordered_3d_field():
    """From all the stages, it would be 0.01 too low: five times the posterior's SD."""
    lattice = Lattice.from_mask(holed_ellipsoid((70, 70, 70)))
    box = lattice.to_box(draw_field(lattice, 3, 0.6, np.random.default_rng(0)), 3)
    betas = beta_chain(Rcoda(lattice, Levels.build(3), 2.0), box, 200)[:, 0]
    assert abs(betas.mean() - 0.6) < 3 * betas.std() < 0.009


@pytest.mark.parametrize(("agreement", "stays"), [(0.97, True), (0.0, False)])
def test_a_sample_of_a_large_field_tells_whether_beta_stays_on_its_bound(agreement, stays):
    rng, lattice = np.random.default_rng(0), Lattice.from_mask(np.ones((64, 64, 64), bool))
    labels = np.where(rng.random(lattice.size) < agreement, 0, rng.integers(3, size=lattice.size))
    estimator, box = Rcoda(lattice, Levels.build(3), 0.3), lattice.to_box(labels, 3)
    draws = [np.array([0.3, 0.5])]
    for _ in range(20):
        draws.append(estimator.update(draws[-1], box, rng, Team()))
    assert draws[-1][0] == (pytest.approx(0.3, abs=5e-4) if stays else pytest.approx(0, abs=0.02))
