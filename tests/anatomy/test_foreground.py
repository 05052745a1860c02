import numpy as np
import pytest

from gmrfseg.anatomy.foreground import foreground, looks_like_a_head, without_fringe
from gmrfseg.inference.lattice import holed_ellipsoid
from gmrfseg.io.read import read_scan
from tests.helpers import dice

MASK = holed_ellipsoid((24, 26, 22))
NOISE = np.random.default_rng(0).normal(size=MASK.shape).astype(np.float32)


@pytest.mark.parametrize(
    ("mean", "outside"), [(50, 0), (50, np.nan), (50, np.inf), (0, 0), (0, -2.5), (30, -1024)]
)
def test_the_background_is_zero_nan_or_a_padding_constant(mean, outside):
    np.testing.assert_array_equal(foreground(np.where(MASK, mean + NOISE, outside)), MASK)


def test_dark_voxels_that_round_to_zero_stay_inside():
    volume = np.where(MASK, np.rint(20 + 8 * NOISE), 0)
    volume[8, 13, 11] = 0
    assert foreground(volume)[8, 13, 11]
    assert not foreground(volume)[~MASK].any()


@pytest.mark.parametrize(("level", "spread"), [(0, 1e-6), (0, 0.05), (-300, 0.01), (7, 0.1)])
def test_a_nearly_constant_background_is_no_foreground(level, spread):
    volume = (level + np.where(MASK, 50 + 3 * NOISE, spread * NOISE)).astype("f4")
    assert dice(without_fringe(volume, foreground(volume)), MASK) > 0.99


def test_a_background_with_the_objects_noise_is_a_class():
    volume = np.where(MASK, 100, 0).astype("f4") + NOISE
    assert without_fringe(volume, foreground(volume)).all()


def test_an_image_with_no_background_is_all_foreground():
    assert foreground(NOISE).all()
    two_classes = np.where(MASK, 2.0, 1.0)
    assert foreground(two_classes).all()


@pytest.mark.parametrize(
    ("name", "head"),
    [
        ("colin27/t1_head", True),
        ("brainweb/t1", True),
        ("ms_ljubljana/native/flair_head_a", True),
        ("ms_ljubljana/native/flair_head_b", True),
        ("colin27/t1_brain", False),
        ("eve/t1_brain", False),
        ("ms_ljubljana/patient19/t2", False),
        ("menteith/menteith", False),
    ],
)
def test_heads_are_told_from_brains(public_data, name, head):
    scan = read_scan(public_data / f"{name}.nii.gz")
    assert looks_like_a_head(scan.volume(), foreground(scan.volume()), scan.grid.spacing) == head
