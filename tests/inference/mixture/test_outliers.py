"""What belongs to no class takes none, and a small true class survives, with no atlas to help."""

import numpy as np
import pytest
from scipy import ndimage

from gmrfseg.inference.mixture.misfit import distance_from_mixture, mixture_levels
from tests.helpers import codes, data, image, means, quick_fit, slow

SHAPE, LEVELS = (120, 120, 1), np.array([40.0, 90.0, 130.0])

#: The images have no partial volume.
PURE = {"potts": {"pv": False}, "gmm": {"pipeline": "gmm"}}


def blobs(seed, width):
    """Each pixel's rank in a smooth random field, from 0 to 1."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=SHAPE), width)
    return field.argsort(axis=None).argsort().reshape(SHAPE) / field.size


def three_classes(darkest=0.2):
    labels = np.digitize(blobs(0, 4), [darkest, 0.6])
    return np.random.default_rng(1).normal(LEVELS[labels], 4), labels


@pytest.mark.parametrize("pipeline", ["potts", *slow("gmm")])
@pytest.mark.parametrize("share", [0.001, 0.01, 0.05])
@pytest.mark.parametrize(("low", "high", "width"), [(200, 400, 1), (185, 195, 8), (1, 9, 8)])
def test_strangers_take_no_class_shift_no_mean_and_are_mapped(pipeline, share, low, high, width):
    (scan, labels), strange = three_classes(), blobs(2, width) < share
    scan[strange] = np.random.default_rng(3).uniform(low, high, strange.sum())
    result = quick_fit(image(scan), **PURE[pipeline])
    np.testing.assert_allclose(means(result, "mu"), LEVELS, atol=0.7)
    np.testing.assert_allclose(means(result, "sigma"), 4, rtol=0.1)
    assert (data(result.dseg) == labels + 1)[~strange].mean() > 0.995
    assert ((data(result.images["outliers"]) > 0.5) == strange).mean() > 0.998
    assert result.summary["outlier_ml"] == pytest.approx(strange.sum() / 1000, rel=0.1, abs=0.004)
    volumes = [row["volume_ml"] for row in result.volumes]
    np.testing.assert_allclose(volumes, np.bincount(labels[~strange]) / 1000, rtol=0.02)
    assert share == 0.01 or ("many_outliers" in codes(result)) == (share > 0.01)


@pytest.mark.parametrize("pipeline", ["potts", *slow("gmm")])
@pytest.mark.parametrize("vessels", [0, 0.02])
def test_a_true_class_of_one_percent_survives(pipeline, vessels):
    (scan, labels), strange = three_classes(darkest=0.01), blobs(2, 1) < vessels
    scan[strange] = np.random.default_rng(3).uniform(200, 400, strange.sum())
    result = quick_fit(image(scan), **PURE[pipeline])
    np.testing.assert_allclose(means(result, "mu"), LEVELS, atol=1.5)
    assert result.volumes[0]["volume_ml"] == pytest.approx(
        (labels[~strange] == 0).sum() / 1000, rel=0.05
    )


def test_classes_that_are_far_from_gaussian_get_a_warning():
    scan, labels = three_classes()
    assert "histogram_misfit" not in codes(quick_fit(image(scan), pv=False, bias=False))
    two_humps = LEVELS[labels] + np.random.default_rng(4).choice([-4, 4], SHAPE) + scan % 0.1
    two_humps[labels == 0] += 50
    result = quick_fit(image(two_humps), classes=2, pv=False, bias=False)
    assert codes(result)["histogram_misfit"] == "warning"


def test_a_mixture_fits_its_own_rounded_draws():
    rng = np.random.default_rng(0)
    fractions, weights = mixture_levels(np.array([0.4, 0.6]), np.array([0.3, 0.5]), [(0, 1)])
    np.testing.assert_allclose(weights, [0.3, 0.5, 0.05, 0.05, 0.05, 0.05])
    centres, sds = fractions @ [10, 20], np.ones(6)
    draws = np.rint(rng.normal(rng.choice(centres, 50_000, p=weights)))
    assert distance_from_mixture(draws, centres, sds, weights) < 0.01
    assert distance_from_mixture(draws + 1, centres, sds, weights) > 0.15
