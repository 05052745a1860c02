import csv
import gzip
import json
from pathlib import Path

import numpy as np
import pytest

import gmrfseg
from benchmarks.painting import BLOCK, by_region
from gmrfseg.phantoms.pet import DEFECTS
from gmrfseg.pipelines.kinetic.kinetics.compartments import Compartments
from gmrfseg.pipelines.kinetic.kinetics.curves import Curve
from tests.helpers import data, outputs_in, quick_fit, warned
from tests.pets import FRAMES, INPUT, RATES, blocks, curves, write_pet


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Three tissues and air, at the defaults."""
    folder = tmp_path_factory.mktemp("kinetic")
    scan = write_pet(folder, np.vstack([0 * curves()[0], curves()]))
    return gmrfseg.fit(scan, output=folder / "out"), folder


def test_the_defaults_find_the_clusters_and_their_rates(run):
    result, _ = run
    assert result.summary["pipeline"] == "kinetic"
    assert result.summary["classes"] == ["noise", "class 2", "class 3", "class 4"]
    assert result.summary["converged"]
    assert (data(result.dseg).reshape(4, -1).T == [1, 2, 3, 4]).all()
    for name, truth in zip(("K1", "k2", "VT"), (*RATES.T, RATES[:, 0] / RATES[:, 1]), strict=True):
        means, sds = by_region(result, name), by_region(result, f"{name}_sd")
        assert means == pytest.approx([0, *truth], rel=0.03, abs=1e-6)
        assert (np.abs(means[1:] - truth) < 4 * sds[1:]).all()
    criterion = result.summary["criterion"]
    assert min(criterion, key=criterion.get) == "4"


@pytest.mark.slow
def test_air_is_left_to_the_noise_class_under_any_seed(run):
    fits = [quick_fit(run[1] / "sub-01_pet.nii.gz", seed=seed) for seed in range(5, 11)]
    assert [len(fit.summary["classes"]) for fit in fits] == [4] * 6


def test_the_files_hold_the_clusters_and_export_rebuilds_them(run, tmp_path):
    result, folder = run
    with (folder / "out/clusters.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert [int(row["voxels"]) for row in rows] == [np.prod(BLOCK)] * 4
    assert [float(row["k2"]) for row in rows] == pytest.approx(
        by_region(result, "k2"), rel=0.01, abs=1e-6
    )
    gmrfseg.export(folder / "out/posterior.h5", output=tmp_path)
    names = set(outputs_in(tmp_path))
    assert {"K1.nii.gz", "k2_sd.nii.gz", "VT_sd.nii.gz", "clusters.tsv"} <= names
    assert "k3.nii.gz" not in names
    for name in names:
        assert (tmp_path / name).read_bytes() == (folder / "out" / name).read_bytes(), name
    assert "Input curve" in (tmp_path / "report.html").read_text()


def test_a_stored_run_of_format_version_1_opens_whole(tmp_path):
    stored = Path(__file__).parents[2] / "data" / "kinetic-posterior-v1.h5.gz"
    (tmp_path / "posterior.h5").write_bytes(gzip.decompress(stored.read_bytes()))
    result = gmrfseg.export(tmp_path / "posterior.h5")
    assert by_region(result, "k2") == pytest.approx(RATES[:, 1], rel=0.03)
    assert len((tmp_path / "clusters.tsv").read_text().splitlines()) == 5


@pytest.mark.slow
def test_threads_and_resuming_do_not_change_the_result(run, tmp_path, monkeypatch):
    monkeypatch.setattr("gmrfseg.machine.threads._FEW_SITES", 0)
    scan, options = run[1] / "sub-01_pet.nii.gz", {"warmup": 8, "output": tmp_path}
    whole = gmrfseg.fit(scan, warmup=8, draws=25, threads=4)
    gmrfseg.fit(scan, draws=12, threads=1, **options)
    # The stored clusters serve, since another processor might settle on others.
    monkeypatch.delattr("gmrfseg.pipelines.kinetic.varying.start.settled")
    resumed = gmrfseg.fit(scan, draws=25, threads=1, resume=True, **options)
    assert np.array_equal(data(whole.images["K1_sd"]), data(resumed.images["K1_sd"]))


@pytest.mark.slow
def test_the_phantom_through_the_command_line(command, tmp_path):
    assert command("simulate", "pet", "-o", "heart").exit_code == 0
    run = command("fit", "heart/scan.nii.gz", "-k", "auto", "--draws", 60, "--uniform-clusters")
    assert run.exit_code == 0, run.stderr
    assert "5,746 voxels" in run.stderr
    labels, truth = data(tmp_path / "heart/labels.nii.gz"), data(tmp_path / "heart/true_K1.nii.gz")
    k1, sd = (data(tmp_path / f"scan_gmrfseg/{name}.nii.gz") for name in ("K1", "K1_sd"))
    assert set(labels.flat) == set(range(19))
    assert np.mean(k1[np.isin(labels, DEFECTS)] < 0.52) > 0.95
    assert np.mean((k1[labels > 0] / truth[labels > 0] - 1) ** 2) < 0.015
    # Where the label is in doubt, the SD is that of the choice between clusters.
    doubt = data(tmp_path / "scan_gmrfseg/entropy.nii.gz")
    assert np.median(sd[doubt > 0.9]) > 3 * np.median(sd[(labels > 0) & (doubt < 0.01)])


@pytest.mark.slow
def test_the_phantoms_intervals_hold_once_its_blur_is_given(command, tmp_path):
    images = gmrfseg.simulate("pet", output=tmp_path, overwrite=True, seed=3)
    run = command("fit", "scan.nii.gz", "--fwhm", 5, "--strict")
    assert run.exit_code == 0, run.stderr
    assert "class 2" not in run.stdout
    heart = data(images["labels"]) > 0
    for name in ("K1", "k2"):
        mean, sd = (data(tmp_path / f"scan_gmrfseg/{name}{end}.nii.gz") for end in ("", "_sd"))
        assert (
            0.88 < np.mean((np.abs(mean - data(images[f"true_{name}"])) < 1.96 * sd)[heart]) < 0.98
        )


@pytest.mark.parametrize(
    ("kind", "rates", "name", "truth"),
    [
        ("2tcm", [[0.3, 0.2, 0.1, 0.05], [0.1, 0.15, 0.05, 0.1]], "VT", [4.5, 1.0]),
        ("2tcm-irr", [[0.1, 0.15, 0.05], [0.06, 0.1, 0.02]], "Ki", [0.025, 0.01]),
    ],
)
def test_two_tissues(tmp_path, kind, rates, name, truth):
    result = quick_fit(write_pet(tmp_path, curves(kind, rates), 0.02), kinetic_model=kind)
    assert by_region(result, name) == pytest.approx(truth, rel=0.03)
    assert not warned(result, "miss the clusters")


def test_a_model_that_does_not_suit_is_reported(tmp_path):
    scan = write_pet(tmp_path, curves("2tcm-irr", [[0.4, 0.8, 0.05], [0.2, 0.6, 0.02]]))
    assert warned(quick_fit(scan), "miss the clusters")


def test_srtm_needs_no_blood(tmp_path):
    scan = write_pet(tmp_path, curves(rates=[[0.3, 0.2], [0.24, 0.08], [0.36, 0.06]]), 0.02, False)
    result = quick_fit(scan, reference=blocks(scan, 0), mask=blocks(scan, 1, 2))
    assert by_region(result, "BPND")[1:] == pytest.approx([1, 3], rel=0.04)
    assert by_region(result, "R1")[1:] == pytest.approx([0.8, 1.2], rel=0.04)


def test_blood_volume_and_delay(tmp_path):
    late = Curve(INPUT.times + 12 / 60, INPUT.values)
    tissue = Compartments("1tcm", FRAMES, late, None, {}).curves(np.log(RATES))
    scan = write_pet(tmp_path, 0.92 * tissue + 0.08 * late.averages(FRAMES), 0.01)
    result = quick_fit(scan, blood_volume=True, delay=True)
    assert by_region(result, "K1") == pytest.approx(RATES[:, 0], rel=0.03)
    assert by_region(result, "vB") == pytest.approx(0.08, abs=0.01)
    assert by_region(result, "delay") == pytest.approx(12, abs=2)


@pytest.mark.parametrize("spill", [False, True])
def test_the_input_and_the_spill_over_come_from_masks(tmp_path, spill):
    left = INPUT.averages(FRAMES)
    right = Curve(INPUT.times * 0.6, INPUT.values).averages(FRAMES)
    tissue = 0.7 * curves() + 0.2 * left + 0.1 * right if spill else curves()
    scan = write_pet(tmp_path, np.vstack([tissue, left, right]), 0.003, blood=False)
    pools = {"left_ventricle": blocks(scan, 3), "right_ventricle": blocks(scan, 4)}
    options = pools if spill else {"blood_pool": blocks(scan, 3)}
    result = quick_fit(scan, mask=blocks(scan, 0, 1, 2), **options)
    assert by_region(result, "K1")[:3] == pytest.approx(RATES[:, 0], rel=0.04)
    if spill:
        assert by_region(result, "fLV")[:3] == pytest.approx(0.2, abs=0.01)
        assert by_region(result, "fRV")[:3] == pytest.approx(0.1, abs=0.01)


def test_faint_tissue_is_no_noise_unless_k1_is_bounded(tmp_path):
    rates = np.array([[0.03, 0.1], [0.4, 0.05], [0.5, 0.2], [0.6, 0.1], [0.8, 0.1]])
    scan = write_pet(tmp_path, curves(rates=rates), 0.03)
    assert by_region(quick_fit(scan), "K1") == pytest.approx(rates[:, 0], rel=0.1)
    bounded = by_region(quick_fit(scan, min_k1=0.3), "K1")
    assert bounded == pytest.approx([0, *rates[1:, 0]], rel=0.03, abs=1e-4)


def test_too_many_classes_give_no_nan(run):
    result = quick_fit(run[1] / "sub-01_pet.nii.gz", classes=9, beta=1.5, neighbours=18)
    assert len(result.tables["clusters"]) == 9
    assert all(np.isfinite(data(image)).all() for image in result.images.values())
    assert by_region(result, "K1")[1:] == pytest.approx(RATES[:, 0], rel=0.03)
    json.dumps(result.summary, allow_nan=False)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kinetic_model": "srtm"}, "--reference"),
        ({"kinetic_model": "2tcm", "reference": "a.nii"}, "leave out --kinetic-model"),
        ({"reference": "a.nii", "delay": True}, "leave out --delay"),
        ({"blood_volume": True, "left_ventricle": "a.nii"}, "the same curve"),
        ({"reference_region": "pons"}, "give that label map too"),
        ({"uniform_clusters": True, "fwhm": 4}, "has no --fwhm"),
        ({"fwhm": -1}, "from 0 to 30"),
        ({"pv": False}, "--no-pv belongs to the potts"),
        ({"channels": ["a.nii"]}, "leave out --channel"),
        ({"pipeline": "potts", "delay": True}, "--delay belongs to the kinetic"),
        ({"beta_method": "mcapcd", "neighbours": 26}, "mcapcd cannot tabulate 26"),
    ],
)
def test_options_that_do_not_go_together_are_refused(run, options, words):
    with pytest.raises(gmrfseg.InputError, match=words):
        gmrfseg.fit(run[1] / "sub-01_pet.nii.gz", **options)
