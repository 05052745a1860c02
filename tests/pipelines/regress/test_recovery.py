"""Simulated cohorts give back their effects, with intervals that cover."""

import numpy as np
import pytest
from scipy import ndimage

import gmrfseg
from benchmarks.effects import (
    blurred_field,
    ear_field,
    error_and_coverage,
    observe,
    save,
    write_cohort,
)
from gmrfseg.inference.lattice import holed_ellipsoid
from tests.helpers import codes, data, means

pytestmark = pytest.mark.slow

SHAPE = (20, 20, 20)
SHORT = {"warmup": 40, "draws": 150, "threads": 1}
AGES = np.linspace(20, 80, 30)
SCORES = (AGES - AGES.mean()) / AGES.std()


def by_scan(values, effect):
    return np.multiply.outer(values, effect)


@pytest.mark.parametrize(("family", "level"), [("gaussian", 5), ("binomial", -2), ("poisson", -1)])
def test_each_family_covers_effects_from_its_prior(family, level, tmp_path):
    rng = np.random.default_rng(0)
    middle, slope = level + ear_field(SHAPE, 2, rng), ear_field(SHAPE, 2, rng) / AGES.std()
    images = observe(family, middle + by_scan(AGES - 50, slope), rng)
    manifest = write_cohort(tmp_path, images, age=AGES)
    result = gmrfseg.regress(manifest, formula="image ~ age", family=family, **SHORT)
    for name, truth in [("Intercept_", middle - 50 * slope), ("age_", slope)]:
        error, coverage = error_and_coverage(result, name, truth)
        assert error < 0.85 * truth.std()
        assert 0.93 < coverage < 0.97
    chances = data(result.images["age_ppos"])
    assert np.mean(slope[chances > 0.8] > 0) == pytest.approx(
        chances[chances > 0.8].mean(), abs=0.04
    )


def test_a_smooth_effect_has_under_a_third_of_the_error_of_least_squares(tmp_path):
    rng, mask = np.random.default_rng(1), holed_ellipsoid((28, 28, 28))
    slope, sds = (
        0.3 * blurred_field(mask.shape, 5, rng),
        np.exp(blurred_field(mask.shape, 2, rng) / 3),
    )
    images = by_scan(SCORES, slope) + sds * rng.normal(size=(30, *mask.shape))
    manifest = write_cohort(tmp_path, images, x=SCORES)
    result = gmrfseg.regress(
        manifest, formula="image ~ x", mask=save(tmp_path / "mask.nii", mask), **SHORT
    )
    error, coverage = error_and_coverage(result, "x_", slope)
    assert error < 0.3 * np.std((np.tensordot(SCORES, images, 1) / 30 - slope)[mask])
    assert coverage > 0.92
    assert np.std(np.log(data(result.images["noise"])[mask] / sds[mask])) < 0.14


def test_correlated_errors_neither_pass_for_an_effect_nor_hide_a_focal_one(tmp_path):
    rng, shape, groups = np.random.default_rng(2), (36, 36, 36), np.arange(30) % 2
    spot = np.exp(-np.sum((np.indices(shape) - 12) ** 2, axis=0) / 2 / 3**2)
    images = by_scan(groups, spot) + [blurred_field(shape, 0.8, rng) for _ in groups]
    manifest = write_cohort(tmp_path, images, group=groups)
    result = gmrfseg.regress(manifest, formula="image ~ group", **SHORT | {"draws": 60})
    chances = data(result.images["group_ppos"])
    assert chances[12, 12, 12] > 0.999
    assert np.mean(np.abs(chances[spot < 1e-3] - 0.5) > 0.475) < 0.05
    assert any("correlate by 0.6" in note for note in result.summary["notes"])


def test_repeated_scans_give_a_trend_and_their_correlation(tmp_path):
    rng, phi = np.random.default_rng(3), 0.6
    trend, errors = ear_field(SHAPE, 30, rng), rng.normal(size=(8, 4, *SHAPE))
    errors[0] /= np.sqrt(1 - phi**2)
    for visit in range(1, 8):
        errors[visit] += phi * errors[visit - 1]
    order = rng.permutation(32)
    years, people = np.divmod(order, 4)
    images = by_scan(years, trend) + errors[years, people]
    manifest = write_cohort(tmp_path, images, year=years, who=[f"s{p}" for p in people])
    result = gmrfseg.regress(manifest, formula="image ~ year", time="year", subject="who", **SHORT)
    assert means(result, "phi") == pytest.approx(phi, abs=0.02)
    assert 0.93 < error_and_coverage(result, "year_", trend)[1] < 0.97


def test_a_point_process_in_one_image_gives_its_covariates_curve(tmp_path):
    rng, shape = np.random.default_rng(4), (70, 70, 1)
    depth, field = rng.uniform(-3, 3, shape), ear_field(shape, 10, rng)
    save(tmp_path / "depth.nii", depth)
    manifest = write_cohort(tmp_path, [rng.poisson(np.exp(np.sin(depth) + field))], d=["depth.nii"])
    result = gmrfseg.regress(manifest, formula="image ~ s(d)", family="poisson", **SHORT)
    value, mean, sd = np.array(
        [[r[k] for r in result.tables["splines"]] for k in ("value", "mean", "sd")]
    )
    errors = np.abs(mean - np.sin(value) + np.sin(depth).mean())
    assert errors.mean() < 0.05
    assert np.mean(errors < 1.96 * sd) > 0.8
    assert data(result.images["rate"]).sum() == pytest.approx(
        data(tmp_path / "scan0.nii").sum(), rel=0.01
    )


def test_real_masks_give_their_lesion_frequency(public_data, tmp_path):
    paths = sorted((public_data / "ms_ljubljana").glob("masks/*.nii.gz"))
    masks = np.array([data(path)[::3, ::3, ::3] > 0 for path in paths])
    manifest = write_cohort(tmp_path, masks)
    result = gmrfseg.regress(
        manifest, formula="image ~ 1", family="binomial", **SHORT | {"draws": 20}
    )
    frequency, counted = data(result.images["frequency"]), masks.mean(axis=0)
    assert len(masks) == 30
    assert frequency.sum() == pytest.approx(counted.sum(), rel=0.02)
    assert (
        np.corrcoef(frequency.ravel(), ndimage.gaussian_filter(counted, 0.6).ravel())[0, 1] > 0.95
    )
    assert codes(result)["errors_correlate"] == "note"
