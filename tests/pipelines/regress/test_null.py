"""Where there is no effect none is found, whatever the scans' errors share."""

import numpy as np
import pytest
from scipy import stats

import gmrfseg
from benchmarks.effects import blurred_field, write_cohort
from benchmarks.null_cohorts import SHAPE, SUBJECTS, errors, null_images, regress
from gmrfseg.inference.lattice import Lattice
from gmrfseg.pipelines.regress.between import BetweenScans, LeastSquares, global_patterns
from gmrfseg.pipelines.regress.discoveries import discovered
from tests.helpers import QUICK, codes, data

GROUPS = np.arange(SUBJECTS) % 2
LATTICE = Lattice.from_mask(np.ones(SHAPE, bool))


def between_scans(images, x):
    design, values = (
        np.column_stack([np.ones(len(x)), x]),
        [LATTICE.gather(each) for each in images],
    )
    effects = np.linalg.lstsq(design, values)[0]
    fit = LeastSquares(design, np.eye(2), effects, np.zeros(len(x), bool))
    return effects, BetweenScans.measure(
        LATTICE, fit, values, global_patterns(np.mean(values, axis=0))
    )


def test_the_rule_is_benjamini_and_hochbergs():
    p_values = np.random.default_rng(0).random(500) ** 3
    np.testing.assert_array_equal(
        discovered(p_values), stats.false_discovery_control(p_values) <= 0.05
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["offsets", "gains", "smooth", "blobs"])
def test_few_null_cohorts_have_a_discovery_and_their_means_are_covered(kind):
    rng, found, missed = np.random.default_rng(0), [], []
    for _ in range(100):
        if kind == "blobs":
            images = np.array([blurred_field(SHAPE, 1.5, rng) > 1.3 for _ in GROUPS], float)
        else:
            images = null_images(kind, rng.uniform(0.1, 1), rng)
        effects, between = between_scans(images, np.arange(SUBJECTS) < rng.choice([4, 12]))
        found.append(discovered(np.abs(between.p_values[1])).any())
        missed.append(abs(effects[1].mean()) > between.level_errors[1])
    assert np.mean(found) <= 0.08
    assert np.mean(missed) <= 0.1


def test_an_offset_in_each_scan_widens_the_mean_and_every_voxel():
    images = null_images("offsets", 0.15, np.random.default_rng(0))
    result, means = regress(images, GROUPS, **QUICK), images.mean(axis=(1, 2, 3))
    exact = stats.ttest_ind(means[GROUPS == 1], means[GROUPS == 0]).confidence_interval()
    row = result.tables["terms"][1]
    assert (row["q025"], row["q975"]) == pytest.approx(exact, abs=0.01)
    assert data(result.images["x_sd"]).mean() > row["sd"]
    assert not errors(result)[0]


@pytest.mark.slow
def test_a_focal_effect_is_discovered_as_one_cluster():
    images = null_images("all three", 0.2, np.random.default_rng(1))
    spot = np.linalg.norm(np.indices(SHAPE).T - [5, 9, 7], axis=-1).T < 3.5
    result = regress(images + 1.5 * np.multiply.outer(GROUPS, spot), GROUPS)
    found = data(result.images["x_fdr"]) > 0
    assert found[spot].mean() > 0.7
    first, *_ = [row for row in result.tables["clusters"] if row["term"] == "x"]
    assert spot[int(first["x"]), int(first["y"]), int(first["z"])]
    assert (first["sign"], first["voxels"]) == (1, pytest.approx(found.sum(), rel=0.1))


@pytest.mark.slow
def test_two_cohorts_of_clumped_masks_differ_as_their_sds_predict(tmp_path):
    rng, maps = np.random.default_rng(0), []
    for _ in range(2):
        masks = [blurred_field((24, 24, 24), 2, rng) > 0.9 for _ in range(20)]
        manifest = write_cohort(tmp_path, masks)
        result = gmrfseg.regress(
            manifest, formula="image ~ 1", family="binomial", **QUICK | {"draws": 45}
        )
        maps.append([data(result.images[f"Intercept_{kind}"]) for kind in ("mean", "sd")])
    (first, first_sd), (second, second_sd) = maps
    assert 0.7 < np.sqrt(np.mean(((first - second) / np.hypot(first_sd, second_sd)) ** 2)) < 1.25
    assert codes(result)["errors_correlate"] == "note"


def test_a_held_smoothness_is_marked_and_claims_no_convergence(tmp_path):
    rng = np.random.default_rng(0)
    images = 1000 * blurred_field((10, 10, 10), 1, rng) + rng.normal(size=(6, 10, 10, 10))
    images[:, :4, :4] = 0
    result = gmrfseg.regress(write_cohort(tmp_path, images), formula="image ~ 1", **QUICK)
    kappa = result.summary["parameters"]["kappa[1]"]
    assert (kappa["held"], kappa["rhat"], kappa["ess"]) == (True, None, None)
    assert "held" not in result.summary["parameters"]["sigma"]
    assert "too_few_draws" not in codes(result)
