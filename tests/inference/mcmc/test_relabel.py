from itertools import permutations

import numpy as np

from gmrfseg.inference.mcmc.relabel import match


def test_the_match_has_the_least_variance_of_all_permutations():
    rng = np.random.default_rng(0)
    for _ in range(10):
        earlier, draw = rng.normal(size=(8, 5, 2)), rng.normal(size=(5, 2))
        variances = {
            order: np.var([*earlier, draw[list(order)]], axis=0).sum()
            for order in permutations(range(5))
        }
        assert tuple(match(earlier.mean(axis=0), draw)) == min(variances, key=variances.get)


def test_forty_shuffled_classes_are_put_back():
    rng = np.random.default_rng(0)
    reference = rng.normal(size=(40, 3))
    shuffled = rng.permutation(reference)
    np.testing.assert_array_equal(shuffled[match(reference, shuffled)], reference)
