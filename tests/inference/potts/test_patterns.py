import numpy as np
import pytest
from scipy import special

from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.potts.levels import Levels
from gmrfseg.inference.potts.neighbours import Stencil
from gmrfseg.inference.potts.patterns import SKIP, log_normaliser, tally
from tests.oracles import coupling_matrix


def histogram_of(lattice, labels, classes, class_of):
    stencil = Stencil.build(
        lattice.box, lattice.steps, lattice.weights, Levels.build(classes).parts
    )
    return tally(lattice.to_box(labels, classes), lattice.positions, stencil, class_of, classes)


# The last case has too many patterns for the first size of the hash table.
@pytest.mark.parametrize(("neighbours", "classes"), [(6, 2), (18, 4), (26, 9)])
def test_the_histogram_gives_the_sum_over_sites(neighbours, classes):
    rng = np.random.default_rng(0)
    lattice = Lattice.from_mask(rng.random((14, 13, 12)) < 0.8, (1, 1.2, 3), neighbours)
    labels = rng.integers(classes, size=lattice.size)
    class_of = np.array([SKIP, *range(1, classes)], np.uint8)
    patterns, sites, like = histogram_of(lattice, labels, classes, class_of)

    counts = coupling_matrix(lattice) @ np.eye(classes)[labels]
    terms = special.log_softmax(0.4 * counts, axis=1)[np.arange(lattice.size), labels]
    total = 0.4 * like - log_normaliser(patterns, sites, np.full(len(sites), 0.4))
    assert total == pytest.approx(terms[labels != 0].sum())


def test_patterns_ignore_the_order_of_the_classes():
    lattice = Lattice.from_mask(np.ones((200, 200, 1), bool))
    labels = np.random.default_rng(0).integers(8, size=lattice.size)
    histogram = histogram_of(lattice, labels, 8, np.arange(8, dtype=np.uint8))
    # Four neighbours split in 5 ways, three in 3, and two in 2.
    assert len(histogram.sites) <= 10
    assert histogram.sites.sum() == lattice.size
