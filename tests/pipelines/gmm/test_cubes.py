"""Features of pulses, and the sample in a THz image."""

import numpy as np
import pytest

from gmrfseg.anatomy.sample import find_sample
from gmrfseg.inference.lattice import holed_ellipsoid
from gmrfseg.io.read import read_scan
from gmrfseg.pipelines.gmm.features import extract_features
from tests.helpers import dice, image

RNG = np.random.default_rng(0)
X, Y = np.ix_(np.linspace(-1, 1, 60), np.linspace(-1, 1, 70))
EVERYWHERE = np.ones((60, 70), bool)


@pytest.mark.parametrize("unit", [1, 1e-25])
def test_features_match_their_definitions(unit):
    cube = RNG.normal(size=(9, 8, 1, 3)) * [5, 3, 1] @ RNG.normal(size=(3, 50)) + 20
    mask = holed_ellipsoid(cube.shape[:3])
    cube[~mask] = np.nan
    scan = read_scan(image(cube * unit))

    def feature(name):
        return extract_features(scan, mask, name).data[mask] / unit

    np.testing.assert_allclose(feature("max")[:, 0], cube[mask].max(axis=1), rtol=1e-5)
    np.testing.assert_allclose(feature("peak-to-peak")[:, 0], np.ptp(cube[mask], axis=1), rtol=1e-5)
    left, lengths, _ = np.linalg.svd(cube[mask] - cube[mask].mean(axis=0))
    np.testing.assert_allclose(
        np.abs(feature("pca:2")), np.abs(left[:, :2] * lengths[:2]), atol=1e-2
    )


@pytest.mark.parametrize("centre", [0, 0.6], ids=["central", "over the border"])
@pytest.mark.parametrize(("holder", "tilt", "noise"), [(30, 0, 2), (250, 12, 2), (30, 0, 0)])
def test_the_sample_is_found_on_a_dark_bright_or_tilted_holder(holder, tilt, noise, centre):
    sample = np.hypot(X - centre, Y) < 0.6
    amplitude = np.where(
        sample, RNG.normal(120, 20, sample.shape), RNG.normal(holder + tilt * X + 0 * Y, noise)
    )
    amplitude[5:7, 5:7] = 500
    assert dice(find_sample(amplitude, EVERYWHERE), sample) > 0.99


def test_tissue_that_fills_the_image_is_all_sample():
    for amplitude in (RNG.normal(100, 10, (60, 70)), RNG.normal(100 + 50.0 * (X + Y > 0.3), 5)):
        assert find_sample(amplitude, EVERYWHERE).all()
