"""Hard scans of a brain are segmented rightly, or doubted for their cause."""

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

import gmrfseg
from benchmarks import spoil
from tests.helpers import codes, data, dice, image, like, quick_fit

pytestmark = [pytest.mark.slow, pytest.mark.longest]

WHITE = 131


@pytest.fixture(scope="module")
def head(public_data):
    return nib.load(public_data / "brainweb/t1.nii.gz")


@pytest.fixture(scope="module")
def labels(public_data):
    return data(public_data / "brainweb/labels.nii.gz")


@pytest.fixture
def stripped(head, labels):
    return data(head) * np.float32(labels > 0)


@pytest.fixture(scope="module")
def clean(head, labels):
    return fit(like(head, data(head) * (labels > 0)))


def fit(scan, **options):
    return quick_fit(scan, **{"contrast": "t1"} | options)


def doubts(result):
    """Those that more draws would not mend."""
    return {code for code, level in codes(result).items() if level == "doubt"} - {"not_converged"}


def ball(head, centre, radius):
    places = nib.affines.apply_affine(head.affine, np.moveaxis(np.indices(head.shape), 0, -1))
    return np.linalg.norm((places - centre) / radius, axis=-1) < 1


def solid_ml(result):
    return np.array([row["volume_ml"] for row in result.volumes[1:]])


def assert_as_right(result, clean, labels, scored):
    for k in (2, 3):
        now, then = (
            dice((data(r.dseg) == k)[scored], (labels == k)[scored]) for r in (result, clean)
        )
        assert now > then - 0.01


def painted(public_data, head, labels, levels, size):
    parts = np.array(
        [data(public_data / f"brainweb/{t}.nii.gz") for t in ("csf", "gm", "wm")], "f4"
    )
    values = np.tensordot(levels, parts, 1) / np.maximum(parts.sum(axis=0), 1)
    values = np.random.default_rng(0).normal(values, 5) * (labels > 0)
    return image(values, head.affine @ np.diag([size, size, size, 1]))


def test_a_clean_brain_has_no_outliers_and_no_finding(clean):
    assert clean.summary["outlier_ml"] < 1
    assert {code for code, level in codes(clean).items() if level != "note"} <= {"not_converged"}
    assert clean.summary["image_quality"] == pytest.approx(
        {"snr": 16, "cnr": 4.1, "cjv": 0.64, "atlas_agreement": 0.83}, rel=0.06
    )


@pytest.mark.parametrize("share", [0.001, 0.006, 0.02])
def test_bright_vessels(head, labels, stripped, clean, share):
    rng = np.random.default_rng(1)
    field = np.where(labels == 1, ndimage.gaussian_filter(rng.normal(size=labels.shape), 1), -9)
    bright = field > np.quantile(field[labels > 0], 1 - share)
    stripped[bright] = WHITE * rng.uniform(1.5, 3, bright.sum())
    result = fit(like(head, stripped))
    assert_as_right(result, clean, labels, labels > 0)
    assert result.summary["outlier_ml"] == pytest.approx(bright.sum() * 0.008, rel=0.15)
    assert not doubts(result)


@pytest.mark.parametrize(
    ("centre", "radius", "level"),
    [
        ((-20, 5, 25), 10, 2),
        ((-25, -20, 25), 28, 1.35),
        ((0, -18, 18), 28, 3),
        ((5, -10, 15), 28, 0.05),
    ],
)
def test_one_mass(head, labels, stripped, clean, centre, radius, level):
    mass = ball(head, centre, radius) & (labels > 0)
    stripped[mass] = np.abs(np.random.default_rng(0).normal(level * WHITE, 5, mass.sum()))
    result = fit(like(head, stripped))
    assert_as_right(result, clean, labels, ~mass)
    assert dice(data(result.images["outliers"]) > 0.5, mass) > 0.9
    assert (data(result.images["structures"])[mass] == 0).mean() > 0.9
    assert (data(result.dseg)[mass] == 1).mean() > 0.7


@pytest.mark.parametrize(
    ("order", "angle", "offset", "rounded"),
    [(3, 9, 0, False), (3, 4, 0, True), (1, 11, 0, False), (1, 5, 0, True), (3, 7, 500, False)],
)
def test_a_resampled_background(head, stripped, clean, order, angle, offset, rounded):
    turned = ndimage.rotate(stripped, angle, (0, 1), reshape=False, order=order) + offset
    result = fit(like(head, np.rint(turned) if rounded else turned))
    np.testing.assert_allclose(solid_ml(result), solid_ml(clean), rtol=0.04)
    assert not doubts(result)


@pytest.mark.parametrize("use_atlas", [True, False])
@pytest.mark.parametrize("voxels", [3, 4])
def test_a_loose_mask(head, labels, voxels, use_atlas):
    loose = ndimage.binary_dilation(labels > 0, iterations=voxels)
    result = fit(head, mask=like(head, loose), use_atlas=use_atlas)
    assert doubts(result) & {"loose_mask", "whole_head"}


@pytest.mark.parametrize("use_atlas", [True, False])
@pytest.mark.parametrize(
    ("levels", "size"),
    [((40, 120, 88), 0.68), ((40, 100, 103), 0.85), ((220, 95, 70), 1)],
    ids=["neonate", "isointense", "t2"],
)
def test_tissues_that_are_not_a_t1s(public_data, head, labels, levels, size, use_atlas):
    result = fit(painted(public_data, head, labels, levels, size), use_atlas=use_atlas)
    assert doubts(result) & {"wrong_contrast", "tissues_swapped", "low_contrast", "odd_volumes"}


def test_an_isointense_brain_with_no_option(public_data, head, labels):
    scan = painted(public_data, head, labels, (40, 100, 103), 0.85)
    assert "low_contrast" in doubts(fit(scan, contrast=None))


@pytest.mark.parametrize(
    ("factor", "contrast", "words"),
    [
        (1e-3, "t1", "metres"),
        (0.1, None, "centimetres"),
        (1000, None, "microns"),
        (0.5, None, "2 times"),
    ],
)
def test_a_wrong_voxel_size(head, stripped, factor, contrast, words):
    result = fit(image(stripped, np.diag([factor] * 3 + [1]) @ head.affine), contrast=contrast)
    assert "voxel_units" in doubts(result)
    assert words in result.summary["warnings"][0]


@pytest.mark.parametrize("options", [{}, {"extract_brain": True}, {"contrast": "t1"}])
def test_a_ct(public_data, head, labels, options):
    away = ndimage.distance_transform_edt(labels == 0)
    brain = data(painted(public_data, head, labels, (6, 38, 28), 1))
    scan = np.select([away == 0, away <= 3, away <= 6], [brain, 1200, 20], -1000)
    scan += np.random.default_rng(0).normal(0, 3, scan.shape)
    result = quick_fit(like(head, scan), warmup=0, draws=4, **options)
    assert "ct_scan" in doubts(result)
    assert "registration_failed" not in codes(result)


@pytest.mark.parametrize("ratio", [2, 3])
def test_the_bias_of_a_high_field_costs_the_mask_nothing(head, labels, ratio):
    glow = ndimage.gaussian_filter(ball(head, (0, -18, 20), 5).astype(float), 22)
    scan = like(head, data(head) * (1 + (ratio - 1) * glow / glow.max()))
    found = [data(fit(each, warmup=0, draws=1).mask) > 0 for each in (scan, head)]
    assert dice(found[0], labels > 0) > dice(found[1], labels > 0) - 0.01


@pytest.mark.parametrize(
    ("holes", "code"),
    [
        ([((-19, -18, 18), (21, 56, 24)), ((19, -18, 18), (21, 56, 24))], "doubtful_structures"),
        ([((55, -15, 18), (32, 52, 36))], "cavity"),
    ],
    ids=["ventricles", "stroke"],
)
def test_fluid_where_the_atlas_has_tissue(head, labels, holes, code):
    hole = np.any([ball(head, *each) for each in holes], axis=0) & (labels > 0)
    scan = np.where(hole, np.random.default_rng(0).normal(42, 5, hole.shape), data(head))
    result = fit(like(head, scan))
    assert (data(result.dseg)[hole] == 1).mean() > 0.8
    assert dice(data(result.dseg) == 3, (labels == 3) & ~hole) > 0.88
    found = {code for code, level in codes(result).items() if level != "note"}
    assert found - {"not_converged"} == {code}


@pytest.mark.parametrize(
    ("how", "mild", "strong", "code"),
    [
        (spoil.noise, 0.03, 0.2, "low_contrast"),
        (spoil.ghosts, 0.02, 0.6, "mottled"),
        (spoil.bias, 2, 12, "strong_bias"),
        (spoil.thick, 4, 10, "thick_slices"),
        (spoil.bright, 0.01, 0.12, "tissue_displaced"),
    ],
)
def test_a_spoiled_scan_is_doubted_only_when_it_matters(public_data, how, mild, strong, code):
    brain, rng = (
        spoil.Brain.load(public_data / "miccai2012/1001/t1.nii.gz", 2),
        np.random.default_rng(0),
    )
    assert not doubts(fit(how(brain, mild, rng).image()))
    assert code in doubts(fit(how(brain, strong, rng).image()))


def test_many_lesions_are_found_and_given_ones_are_white(public_data):
    folder = public_data / "ms_ljubljana/patient19"
    scan = spoil.Brain.load(folder / "t1.nii.gz", 2).image()
    assert fit(scan).tables["structures"][-1]["volume_ml"] > 10
    result = fit(scan, lesions=folder / "lesion.nii.gz", resample=True)
    assert result.summary["lesion_ml"] == pytest.approx(49.8, rel=0.1)
    assert "white_matter_lesions" not in codes(result)


@pytest.mark.parametrize("use_atlas", [True, False])
def test_painted_lesions_change_no_volume_once_they_are_given(
    head, labels, stripped, use_atlas, tmp_path
):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=labels.shape), 2)
    lesions = ndimage.binary_erosion(labels == 3) & (field > np.quantile(field, 0.9))
    healthy = fit(like(head, stripped), use_atlas=use_atlas)
    scan = like(head, np.where(lesions, 0.7 * stripped, stripped))
    result = fit(scan, lesions=like(head, lesions), use_atlas=use_atlas, output=tmp_path)
    np.testing.assert_allclose(solid_ml(result), solid_ml(healthy), rtol=0.005)
    assert (data(result.dseg)[lesions] == 3).all()
    assert not data(result.images["outliers"])[lesions].any()
    filled = data(gmrfseg.export(tmp_path / "posterior.h5").images["filled"])
    assert filled[lesions].mean() == pytest.approx(stripped[lesions].mean(), rel=0.02)
    np.testing.assert_array_equal(
        filled[~lesions & (labels > 0)], stripped[~lesions & (labels > 0)]
    )


def test_lesions_need_named_tissues_and_a_mask_of_lesions(field):
    few = data(field["mask"]) * (np.indices(field["mask"].shape)[0] == 10)
    with pytest.raises(gmrfseg.InputError, match="add --contrast"):
        quick_fit(field["scan"], lesions=like(field["scan"], few))
    with pytest.raises(gmrfseg.InputError, match="lesions alone"):
        quick_fit(field["scan"], lesions=field["mask"], contrast="t1")
