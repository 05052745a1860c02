import numpy as np
import pytest
from scipy import ndimage

from benchmarks import pairs
from gmrfseg.anatomy.foreground import foreground
from gmrfseg.anatomy.frame import Frame
from gmrfseg.anatomy.slices import slice_mm
from gmrfseg.io.read import read_scan
from tests.brains import painted


def frame_of(image):
    scan = read_scan(image)
    return Frame.of(scan, foreground(scan.volume()))


def test_padding_leaves_the_frame_as_it_is_and_where_it_is():
    image = painted()["scan"]
    first, second = frame_of(image), frame_of(pairs.padded(image))
    np.testing.assert_array_equal(first.values, second.values)
    np.testing.assert_allclose(first.affine, second.affine)


def test_so_do_the_order_of_the_axes_and_the_unit():
    image = painted()["scan"]
    first, second = frame_of(image), frame_of(pairs.reordered(image))
    np.testing.assert_allclose(first.values, 731 * second.values, rtol=1e-5)
    np.testing.assert_allclose(first.affine[:3, :3], second.affine[:3, :3])


def test_background_surrounds_a_brain_but_does_not_follow_a_cut():
    mask = frame_of(pairs.padded(painted()["scan"].slicer[:, :, 27:])).mask
    assert mask[..., 0].any()
    assert not mask[..., -3:].any()


@pytest.mark.parametrize(
    ("order", "mm", "least", "most"), [(0, 1, 1, 1), (0, 6, 5.5, 6.5), (1, 8, 6.8, 14)]
)
def test_slices_show_through_their_interpolation(order, mm, least, most):
    noise = np.random.default_rng(0).normal(size=(64, 64, 96))
    fine = ndimage.gaussian_filter(noise, 1.5).astype("f4")
    slices = fine.reshape(64, 64, -1, mm).mean(axis=3)
    again = ndimage.zoom(slices, (1, 1, mm), order=order, grid_mode=True, mode="nearest")
    assert least <= slice_mm(again, np.ones(again.shape, bool), np.ones(3)) <= most
