import numpy as np
import pytest

from gmrfseg import InputError
from gmrfseg.inference.lattice import Lattice, scatter


def random_mask(shape):
    return np.random.default_rng(0).random(shape) < 0.7


def coordinates(lattice):
    return np.column_stack(np.unravel_index(lattice.voxels(), lattice.shape, order="F"))


@pytest.mark.parametrize(
    ("shape", "neighbours", "reach", "coding_sets"),
    [
        ((7, 6, 1), 4, 1, 2),
        ((7, 1, 6), 8, 2, 4),
        ((5, 6, 4), 6, 1, 2),
        ((5, 6, 4), 18, 2, 4),
        ((5, 6, 4), 26, 3, 8),
    ],
)
def test_steps_find_every_neighbour_and_none_shares_a_coding_set(
    shape, neighbours, reach, coding_sets
):
    lattice = Lattice.from_mask(random_mask(shape), neighbours=neighbours)
    assert lattice.neighbours == neighbours
    assert len(lattice.coding_bounds) - 1 == coding_sets
    gaps = coordinates(lattice)[:, None] - coordinates(lattice)
    adjacent = (np.abs(gaps).max(axis=2) == 1) & (np.abs(gaps).sum(axis=2) <= reach)
    stepped = (gaps[:, :, None] == lattice.steps).all(axis=3).any(axis=2)
    np.testing.assert_array_equal(stepped | stepped.T, adjacent)
    coding_set = np.repeat(np.arange(coding_sets), np.diff(lattice.coding_bounds))
    assert not (adjacent & (coding_set[:, None] == coding_set)).any()


def test_scatter_undoes_gather():
    mask = np.pad(random_mask((5, 6, 4)), [(2, 0), (0, 1), (3, 3)])
    volumes = np.random.default_rng(1).normal(size=(*mask.shape, 2))
    lattice = Lattice.from_mask(mask)
    restored = [scatter(row, lattice.voxels(), mask.shape) for row in lattice.gather(volumes)]
    np.testing.assert_array_equal(np.stack(restored, axis=3), volumes * mask[..., None])


def test_coupling_is_weaker_across_thick_slices_only():
    mask = np.ones((3, 3, 3), bool)
    assert (Lattice.from_mask(mask, (2, 2, 2), 26).weights == 1).all()
    thick = Lattice.from_mask(mask, (0.75, 0.75, 3))
    weights = dict(zip(map(tuple, thick.steps), thick.weights, strict=True))
    assert weights == {(1, 0, 0): 1, (0, 1, 0): 1, (0, 0, 1): 0.25}


def test_a_mask_in_one_slice_is_2d_whatever_the_slice_thickness():
    mask = np.zeros((5, 5, 5), bool)
    mask[:, 2] = True
    lattice = Lattice.from_mask(mask, (1, 0.1, 1))
    assert lattice.axes == (0, 2)
    assert lattice.weights.tolist() == [1, 1]


def test_a_neighbourhood_of_the_other_dimension_is_refused():
    with pytest.raises(InputError, match=r"2D lattice cannot have 6 neighbours; .* 4 or 8"):
        Lattice.from_mask(np.ones((4, 4, 1), bool), neighbours=6)


def test_thinning_keeps_a_regular_subset_and_evens_out_the_voxels():
    lattice = Lattice.from_mask(np.ones((24, 24, 8), bool), (1, 1, 3), 18)
    coarse, sites = lattice.thinned(600)
    assert coarse.spacing.tolist() == [3, 3, 3]
    assert coarse.neighbours == 18
    np.testing.assert_array_equal(coordinates(lattice)[sites], coordinates(coarse) * [3, 3, 1])
