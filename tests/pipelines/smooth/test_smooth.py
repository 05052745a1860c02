import gzip
from pathlib import Path

import numpy as np
import pytest

import gmrfseg
from benchmarks.effects import blurred_field, ear_field, error_and_coverage, save
from gmrfseg.inference.lattice import holed_ellipsoid
from tests.helpers import QUICK, data, image, means, outputs_in

SHORT = {"warmup": 20, "draws": 60, "threads": 1}


def noisy(truth, sd=0.5):
    return (truth + np.random.default_rng(9).normal(0, sd, truth.shape)).astype("f4")


@pytest.fixture(scope="module")
def small():
    return noisy(5 + blurred_field((24, 20, 1), 3, np.random.default_rng(0)))


@pytest.mark.parametrize(("shape", "width"), [((160, 160, 1), 8), ((40, 40, 40), 4)])
def test_white_noise_falls_to_a_fifth_with_intervals_that_cover(shape, width):
    truth = blurred_field(shape, width, np.random.default_rng(0))
    result = gmrfseg.smooth(image(noisy(truth)), **SHORT)
    error, coverage = error_and_coverage(result, "", truth)
    assert error < 0.2 * 0.5
    assert 0.93 < coverage < 0.995
    assert means(result, "sigma") == pytest.approx(0.5, rel=0.02)


@pytest.mark.slow
def test_gaps_are_filled_and_the_smoothness_is_found():
    rng = np.random.default_rng(1)
    truth, mask = ear_field((30, 30, 30), 1, rng, theta=2.5), holed_ellipsoid((30, 30, 30))
    values = np.where(rng.random(truth.shape) < 0.2, np.nan, noisy(truth))
    values[5:10, 12:18, 12:18] = np.nan
    result = gmrfseg.smooth(image(values), mask=image(mask), **SHORT | {"draws": 150})
    mean, sd, gaps = data(result.images["mean"]), data(result.images["sd"]), np.isnan(values)
    for part in (mask & gaps, mask & ~gaps):
        assert 0.92 < np.mean(np.abs(mean - truth)[part] < 1.96 * sd[part]) < 0.975
    assert sd[7, 15, 15] > 1.5 * np.median(sd[mask])
    assert means(result, "theta") == pytest.approx(2.5, abs=0.2)
    assert not mean[~mask].any()


def test_the_units_do_not_matter_and_known_noise_is_held(small):
    plain, scaled = (
        gmrfseg.smooth(image(small * np.float32(unit)), noise=0.4 * unit, **QUICK)
        for unit in (1, 2**-20)
    )
    assert means(plain, "sigma") == pytest.approx(0.4)
    assert data(scaled.images["sd"]) * 2**20 == pytest.approx(data(plain.images["sd"]), rel=1e-3)


def test_padding_is_left_out_but_other_zeros_are_data(small):
    padded = np.pad(small, [(4, 4), (3, 3), (0, 0)])
    assert np.array_equal(data(gmrfseg.smooth(image(padded), **QUICK).mask), padded != 0)
    assert data(gmrfseg.smooth(image(np.round(small - 5)), **QUICK).mask).all()


@pytest.mark.slow
def test_the_command_resumes_at_any_threads_to_the_same_files(command, small, tmp_path):
    save(tmp_path / "scan.nii", np.where(small > 6, np.nan, small))
    words = ("smooth", "scan.nii", "--warmup", 10, "--draws")
    assert command(*words, 30, "--threads", 4, "-o", "whole").exit_code == 0
    assert "filled in" in command(*words, 11, "--threads", 1).stderr
    assert command(*words, 30, "--threads", 1, "--resume").exit_code == 0
    maps = ["mask.nii.gz", "mean.nii.gz", "sd.nii.gz"]
    assert sorted(outputs_in("whole")) == sorted(
        [*maps, "posterior.h5", "report.html", "summary.json"]
    )
    assert all(np.array_equal(data(f"whole/{m}"), data(f"scan_gmrfseg/{m}")) for m in maps)


def test_bad_input_is_refused(small, tmp_path):
    for values, options, message in [
        (0 * small + 3, {}, "constant"),
        (np.nan * small, {}, "finite"),
        (np.stack([small, small], 3), {}, "volumes"),
        (small, {"noise": 0}, "--noise"),
        (small, {"mask": image(small > 99)}, "empty mask"),
    ]:
        with pytest.raises(gmrfseg.InputError, match=message):
            gmrfseg.smooth(image(values), output=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_stored_run_of_format_version_1_opens_whole(tmp_path):
    stored = Path(__file__).parents[2] / "data" / "smooth-posterior-v1.h5.gz"
    (tmp_path / "posterior.h5").write_bytes(gzip.decompress(stored.read_bytes()))
    result = gmrfseg.export(tmp_path / "posterior.h5")
    error, coverage = error_and_coverage(result, "", np.sin(np.indices((20, 16))[0] / 4))
    assert error < 0.1
    assert coverage > 0.9
    assert "What was removed" in (tmp_path / "report.html").read_text()
