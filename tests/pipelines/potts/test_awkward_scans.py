"""Scans as people have them give the result of a clean one."""

import numpy as np
import pytest

from gmrfseg import InputError
from tests.helpers import agreement, data, image, like, means, quick_fit, warned


@pytest.fixture(scope="module")
def clean(brain):
    return quick_fit(brain["scan"])


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_unit_of_intensity_does_not_matter(brain, clean, factor):
    scaled = quick_fit(like(brain["scan"], data(brain["scan"]) * factor))
    assert agreement(scaled.dseg, clean.dseg) > 0.99
    np.testing.assert_allclose(means(scaled, "mu"), means(clean, "mu") * factor, rtol=0.01)


@pytest.mark.parametrize("new_axis", [None, 0, 1, 2])
def test_a_2d_image_is_the_same_along_any_axes(field, new_axis):
    plane = data(field["scan"])[..., 0]
    scan = plane if new_axis is None else np.expand_dims(plane, new_axis)
    result, expected = quick_fit(image(scan)), quick_fit(field["scan"])
    assert result.dseg.shape == scan.shape
    assert result.probseg.shape == (*(*scan.shape, 1)[:3], 3)
    assert agreement(result.dseg, field["labels"]) > 0.99
    np.testing.assert_allclose(
        data(result.probseg).squeeze(), data(expected.probseg).squeeze(), atol=1e-4
    )


@pytest.mark.parametrize("inside", [255, 0.988, -1])
def test_any_non_zero_mask_value_is_inside(brain, clean, inside):
    mask = like(brain["mask"], data(brain["mask"]) * float(inside))
    np.testing.assert_array_equal(
        data(quick_fit(brain["scan"], mask=mask).probseg), data(clean.probseg)
    )


def test_nan_in_the_mask_is_dropped_and_counted(brain):
    scan = data(brain["scan"]).astype(np.float32)
    scan[16, 19, 10:13] = np.nan, np.inf, -np.inf
    result = quick_fit(like(brain["scan"], scan), mask=brain["mask"])
    assert warned(result, "3 voxels of the mask")
    assert not data(result.dseg)[16, 19, 10:13].any()
    assert all(np.isfinite(data(each)).all() for each in result.images.values())


@pytest.mark.slow
@pytest.mark.parametrize("pv", [True, False])
@pytest.mark.parametrize("height", [250, 1e4, -1e30])
def test_extreme_voxels_take_no_class_and_shift_no_mean(brain, height, pv):
    scan = data(brain["scan"]).astype(np.float32)
    inside = np.flatnonzero(scan)
    scan.flat[np.random.default_rng(0).choice(inside, len(inside) // 300)] = height
    spiked, expected = (quick_fit(s, pv=pv) for s in (like(brain["scan"], scan), brain["scan"]))
    np.testing.assert_allclose(means(spiked, "mu"), means(expected, "mu"), atol=1)
    assert agreement(spiked.dseg, expected.dseg) > 0.98


def test_a_z_scored_scan_is_segmented_without_a_bias_field(brain):
    scan, inside = data(brain["scan"]).astype(float), data(brain["mask"]) > 0
    scan = np.where(inside, (scan - scan[inside].mean()) / scan[inside].std(), 0)
    result = quick_fit(like(brain["scan"], scan))
    assert warned(result, "bias field is switched off")
    assert "bias" not in result.images
    assert agreement(result.dseg, quick_fit(brain["scan"], bias=False).dseg) > 0.98


@pytest.mark.parametrize("pv", [True, False])
def test_few_grey_levels_and_a_clipped_top_collapse_no_variance(brain, pv):
    coarse = np.minimum(np.ceil(data(brain["scan"]) / 12), 10)
    result = quick_fit(like(brain["scan"], coarse), pv=pv)
    assert means(result, "sigma").min() >= 0.499
    assert agreement(result.dseg, brain["labels"]) > 0.85


@pytest.mark.parametrize("pv", [True, False])
def test_a_noise_free_image_with_a_class_too_many(field, pv):
    result = quick_fit(
        like(field["scan"], data(field["labels"]) * 10.0), classes=4, pv=pv, bias=False
    )
    assert all(np.isfinite(data(each)).all() for each in result.images.values())
    pairs = np.unique(np.stack([data(result.dseg), data(field["labels"])]).reshape(2, -1), axis=1)
    assert len(set(pairs[0])) == pairs.shape[1], "a class holds two intensities"


@pytest.mark.parametrize("pv", [True, False])
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_class_too_many_gets_a_warning(pv, seed):
    halves = np.random.default_rng(seed).normal(np.where(np.arange(40) < 20, 10, 20), 1, (40, 40))
    result = quick_fit(image(halves), classes=3, pv=pv, draws=150, seed=seed)
    assert warned(result, "is empty") or warned(result, "nearly the same mean")


def test_an_empty_class_draws_from_its_prior(field):
    nowhere = np.zeros(field["scan"].shape)
    nowhere[20, 5] = 1e-6
    priors = {f"true {k}": like(field["scan"], data(field["labels"]) == k) for k in (1, 2, 3)}
    priors["absent"] = like(field["scan"], nowhere)
    result = quick_fit(field["scan"], priors=priors, pv=False, draws=200)
    index = result.summary["classes"].index("absent") + 1
    assert warned(result, f"Class {index} is empty")
    assert result.summary["parameters"][f"mu[{index}]"]["sd"] > 40


def test_a_mask_of_pieces_and_lone_voxels(field):
    mask = (data(field["mask"]) > 0) & (np.random.default_rng(0).random(field["mask"].shape) < 0.4)
    result = quick_fit(field["scan"], mask=like(field["scan"], mask))
    assert (data(result.dseg) == data(field["labels"]))[mask].mean() > 0.99


def test_a_large_mask_with_no_two_neighbours():
    labels = np.zeros((700, 700), np.uint8)
    labels[1::2, ::2] = np.random.default_rng(0).integers(1, 3, (350, 350))
    labels[0, 1] = 1
    scan = np.where(labels > 0, np.random.default_rng(1).normal(10.0 * labels), 0)
    result = quick_fit(image(scan), classes=2, bias=False, draws=2)
    assert agreement(result.dseg, image(labels)) > 0.999


def test_a_line_of_voxels():
    scan = np.random.default_rng(0).normal(np.repeat([10.0, 30.0], 20)).reshape(1, 40, 1)
    assert data(quick_fit(image(scan), classes=2).dseg).ravel().tolist() == [1] * 20 + [2] * 20


@pytest.mark.parametrize(
    ("scan", "cause"),
    [
        (np.zeros((8, 8, 8)), "zero or NaN everywhere"),
        (np.full((8, 8, 8), np.nan), "zero or NaN everywhere"),
        (np.full((8, 8, 8), 7.0), "constant"),
        (np.arange(1.0, 5).reshape(2, 2, 1), "too small for 3 classes"),
        (np.random.default_rng(0).random((4, 4, 4, 33)), "33 channels"),
    ],
)
def test_a_scan_with_nothing_to_segment_is_refused(scan, cause):
    with pytest.raises(InputError, match=cause):
        quick_fit(image(scan))
