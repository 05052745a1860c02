from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

from gmrfseg.anatomy.mesh import Mesh
from gmrfseg.anatomy.transform import Transform
from gmrfseg.io.volume import Volume

RNG = np.random.default_rng(0)
POINTS = RNG.uniform(5, 25, (200, 3)).astype(np.float32)
TURN = nib.affines.from_matvec(1.1 * nib.eulerangles.euler2mat(0.1, -0.05, 0.08), [1, -2, 0.5])
MESH = Mesh.around(np.array([[-10] * 3, [40] * 3], np.float32), 8.0)
WARP = Transform.of(TURN, replace(MESH, shifts=RNG.normal(0, 0.6, MESH.shifts.shape).astype("f4")))
SHIFT = Transform.of(nib.affines.from_matvec(np.eye(3), [2, 0, -1]))


def test_transforms_compose_in_order_and_undo_each_other():
    both = WARP.then(SHIFT)
    assert np.abs(WARP(POINTS) - nib.affines.apply_affine(TURN, POINTS)).max() > 0.5
    assert both(POINTS) == pytest.approx(WARP(POINTS) + np.array([2, 0, -1]), abs=1e-4)
    assert both.affine == pytest.approx(SHIFT.affine @ TURN)
    assert both.inverse()(both(POINTS)) == pytest.approx(POINTS, abs=0.01)
    assert np.array_equal(both.inverse().inverse()(POINTS), both(POINTS))


@pytest.mark.parametrize("transform", [SHIFT, WARP.inverse().then(SHIFT)])
def test_a_stored_transform_is_the_same(transform):
    assert np.array_equal(Transform.find(transform.stored())(POINTS), transform(POINTS))
    assert Transform.find({}) is None


@pytest.mark.parametrize("transform", [Transform.of(TURN), WARP])
def test_a_spot_is_resampled_to_where_its_centre_goes(transform):
    spot = np.zeros((30, 30, 30), np.float32)
    spot[14, 12, 16] = 1
    moved = transform.resampled(
        Volume(ndimage.gaussian_filter(spot, 1), np.eye(4)), spot.shape, np.eye(4)
    )
    expected = transform(np.array([[14, 12, 16]], np.float32))[0]
    assert ndimage.center_of_mass(moved) == pytest.approx(expected, abs=0.1)
