import csv
import json
import math

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage
from scipy.special import entr

import gmrfseg
from benchmarks.lesion import on_awkward_scan
from benchmarks.simulated_flairs import simulated_flair
from gmrfseg.pipelines.lesion.classifier import BUILT_IN, EARLIER_BUILT_IN, read_classifier
from tests.flairs import flair_phantom
from tests.helpers import codes, data, dice, image, like, outputs_in, warned
from training.simulator.heads import Head

SHORT = {"pipeline": "lesion", "warmup": 0, "draws": 45}

#: A point of each kind, in MNI mm.
PLACES = {
    "periventricular": (22, -25, 28),
    "deep": (-27, -12, 38),
    "juxtacortical": (-14, 52, 26),
    "infratentorial": (18, -44, -36),
}


def found(result):
    return data(result.dseg) > 0


def test_the_built_in_model_is_small_converged_and_credits_its_data():
    training = read_classifier(BUILT_IN).training
    assert BUILT_IN.stat().st_size < 3e6
    assert training["converged"]
    assert len(training["subjects"]) == 50
    assert all(name in training["description"] for name in ("Lesjak", "Bashiri Bawil"))
    assert "/shared/" not in json.dumps(training)


def test_it_finds_the_lesions_of_a_phantom(lesion_run, patient):
    result, folder = lesion_run
    assert dice(found(result), data(patient["lesion"]) > 0) > 0.8
    assert result.summary["warnings"] == []
    assert "23 scans" in (folder / "report.html").read_text()


def test_the_maps_are_3d_and_agree(lesion_run, patient):
    result, folder = lesion_run
    maps = {name: data(folder / f"{name}.nii.gz") for name in result.images}
    assert {values.shape for values in maps.values()} == {patient["flair"].shape}
    assert np.array_equal(maps["dseg"], maps["probseg"] > 0.3)
    assert np.array_equal(maps["dseg"], maps["lesion_index"] > 0)
    p = maps["probseg"].astype(float)
    doubtful = np.abs(p - 0.5) < 0.45
    assert (maps["probsd"] / (p * (1 - p) + 1e-30))[doubtful].min() > 0.3
    assert np.allclose(maps["entropy"], (entr(p) + entr(1 - p)) / np.log(2), atol=1e-5)


def test_the_table_gives_each_lesion_and_the_load_has_an_interval(lesion_run, patient):
    result, folder = lesion_run
    with (folder / "lesions.tsv").open() as file:
        cells = list(csv.DictReader(file, delimiter="\t"))
    assert {row.pop("place") for row in cells} <= set(PLACES)
    rows = [{key: float(value) for key, value in row.items()} for row in cells]
    assert len(rows) == ndimage.label(found(result), np.ones((3, 3, 3)))[1]
    largest = data(result.images["lesion_index"]) == 1
    centre = nib.affines.apply_affine(patient["flair"].affine, np.argwhere(largest).mean(axis=0))
    assert [rows[0][axis] for axis in "xyz"] == pytest.approx(centre, abs=0.06)
    assert [rows[0][f"mni_{axis}"] for axis in "xyz"] == pytest.approx(centre / 0.9, abs=2)
    assert rows[0]["volume_ml"] == pytest.approx(largest.sum() * 2.5**3 / 1000)
    assert rows[0]["probability"] == pytest.approx(data(result.probseg)[largest].mean(), abs=1e-3)
    (load,) = result.volumes
    counted = result.summary["lesions"]
    assert load["q025"] <= data(patient["lesion"]).sum() * 2.5**3 / 1000 <= load["q975"]
    assert load["volume_ml"] == pytest.approx(sum(row["volume_ml"] for row in rows), rel=1e-4)
    assert all(load[key] == counted[key] for key in ("volume_ml", "q025", "q975"))
    assert f"{load['volume_ml']:.2f} ml in all" in (folder / "report.html").read_text()
    assert counted["count_q025"] <= len(rows) <= counted["count_q975"]


@pytest.mark.slow
def test_each_lesion_is_named_for_its_place():
    flair = flair_phantom(seed=2, lesions=0, voxel_mm=1.5)["flair"]
    values = data(flair).copy()
    points = (
        nib.affines.apply_affine(flair.affine, np.moveaxis(np.indices(flair.shape), 0, 3)) / 0.9
    )
    for centre in PLACES.values():
        values[(np.linalg.norm(points - centre, axis=3) < 5) & (values > 70)] = 175
    rows = gmrfseg.fit(like(flair, values), **SHORT).tables["lesions"]
    for place, centre in PLACES.items():
        (row,) = (r for r in rows if math.dist([r[f"mni_{a}"] for a in "xyz"], centre) < 6)
        assert row["place"] == place


@pytest.mark.slow
def test_a_t1_that_moved_is_registered(patient):
    turn = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.1, 0, 0.15), [9, -6, 5])
    moved = image(data(patient["t1"]), turn @ patient["t1"].affine)
    still, result = (
        gmrfseg.fit(patient["flair"], channels=[t1], **SHORT) for t1 in (patient["t1"], moved)
    )
    assert ("registered" in codes(still), "registered" in codes(result)) == (False, True)
    assert (
        np.abs(data(result.probseg) - data(still.probseg)).sum() < 0.05 * data(still.probseg).sum()
    )


def test_export_rebuilds_the_same_files(lesion_run, tmp_path):
    _, folder = lesion_run
    gmrfseg.export(folder / "posterior.h5", output=tmp_path)
    assert (tmp_path / "lesions.tsv").exists()
    assert outputs_in(tmp_path).items() <= outputs_in(folder).items()


def test_evaluate_scores_the_lesions_alone(lesion_run, patient, command, tmp_path):
    result, folder = lesion_run
    nib.save(patient["lesion"], tmp_path / "truth.nii")
    scores = json.loads(command("evaluate", folder, "--truth", "truth.nii", "--json").stdout)
    assert scores["mean_dice"] == pytest.approx(dice(found(result), data(patient["lesion"]) > 0))
    assert scores["lesion_f1"] > 0.7
    assert "Lesion-wise F1" in command("evaluate", folder, "--truth", "truth.nii").stdout


@pytest.mark.slow
def test_units_and_axis_order_do_not_matter(lesion_run, patient):
    flair, turn = patient["flair"], np.array([[2, -1], [0, 1], [1, -1]])
    other = like(flair, (data(flair) - 90) * 1e-3).as_reoriented(turn)
    result = gmrfseg.fit(other, **SHORT)
    assert dice(data(nib.as_closest_canonical(result.dseg)) > 0, found(lesion_run[0])) > 0.95


@pytest.mark.slow
def test_a_heavy_load_does_not_spoil_the_standardisation():
    heavy = flair_phantom(seed=1, lesions=70, radius=(7, 12))
    truth = data(heavy["lesion"]) > 0
    assert truth.sum() * 2.5**3 / 1000 > 100
    assert dice(found(gmrfseg.fit(heavy["flair"], **SHORT)), truth) > 0.85


@pytest.mark.slow
def test_a_healthy_brain_gets_a_table_with_no_rows(command, tmp_path):
    nib.save(flair_phantom(seed=2, lesions=0)["flair"], tmp_path / "scan.nii")
    run = command("fit", "scan.nii", "--model", BUILT_IN, "--threshold", 0.5, "--draws", 9)
    assert run.exit_code == 0, run.stderr
    assert "lesion pipeline" in run.stderr
    assert len((tmp_path / "scan_gmrfseg" / "lesions.tsv").read_text().splitlines()) == 1


@pytest.mark.slow
def test_bright_tracts_in_a_healthy_head_are_no_lesions(public_data):
    head = Head.read(public_data / "head_labels/head20.nii.gz")
    flair, _ = simulated_flair(head, 1, slice_mm=3, disease=0, vivid=0.9)
    assert gmrfseg.fit(flair, **SHORT).summary["lesions"]["volume_ml"] < 0.3


@pytest.mark.slow
def test_a_failed_registration_is_reported(patient, tmp_path):
    upside_down = like(patient["flair"], data(patient["flair"])[:, ::-1, ::-1])
    result = gmrfseg.fit(upside_down, output=tmp_path, **SHORT)
    assert warned(result, "seems to have failed")
    assert "seems to have failed" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("contrast", ["t1", "t2"])
def test_a_wrong_contrast_is_reported(public_data, contrast):
    scan = nib.load(public_data / f"ms_ljubljana/patient26/{contrast}.nii.gz").slicer[::2, ::2, ::2]
    assert warned(gmrfseg.fit(scan, **SHORT), "lacks the contrast of a FLAIR")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"classes": 3}, "--classes belongs to"),
        ({"beta": 0.5}, "--beta belongs to the potts"),
        ({"threshold": 1.5}, "--threshold is 1.5"),
        ({"model": "absent.h5"}, "absent.h5 does not exist"),
        ({"model": __file__}, "not HDF5"),
        ({"channels": ["t1.nii"], "model": EARLIER_BUILT_IN[0]}, "uses a FLAIR alone"),
        ({"channels": ["t1.nii", "t2.nii"]}, "only the T1"),
        ({"pipeline": "auto", "threshold": 0.5}, "--threshold belongs to the lesion"),
        ({}, "too small to register"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(gmrfseg.InputError, match=words):
        gmrfseg.fit(image(np.arange(400.0).reshape(20, 20)), **SHORT | options)


@pytest.mark.slow
def test_a_run_replaces_an_earlier_pipelines_files_and_no_others(lesion_run, scan_file, tmp_path):
    options = {"output": tmp_path, "draws": 5, "warmup": 1}
    (tmp_path / "lesions.tsv").write_text("mine")
    gmrfseg.fit(scan_file, **options)
    with pytest.raises(gmrfseg.InputError, match=r"holds lesions\.tsv"):
        lesion_run[0].save(tmp_path, overwrite=True)
    assert (tmp_path / "lesions.tsv").read_text() == "mine"
    assert (tmp_path / "pve.nii.gz").exists()
    (tmp_path / "lesions.tsv").unlink()
    lesion_run[0].save(tmp_path, overwrite=True)
    assert not (tmp_path / "pve.nii.gz").exists()
    gmrfseg.fit(scan_file, overwrite=True, **options)
    assert not (tmp_path / "lesions.tsv").exists()


@pytest.mark.slow
def test_a_raw_head_with_thick_slices(public_data):
    result = gmrfseg.fit(public_data / "ms_ljubljana/native/flair_head_b.nii.gz", **SHORT)
    litres = result.summary["voxels"] * np.prod(result.mask.header.get_zooms()) / 1e6
    assert 1.2 < litres < 1.8
    assert result.summary["warnings"] == []
    assert result.summary["registration"]["overlap"] > 0.9
    # The plainest lesion, a bright oval in the right hemisphere, as seen in the report.
    assert any(
        row["mni_x"] > 25 and row["max_probability"] > 0.95 for row in result.tables["lesions"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("how", ["and cut off above", "and cut off below"])
def test_a_head_in_thick_tilted_slices_keeps_its_brain(public_data, how):
    head = nib.load(public_data / "ms_ljubljana/native/flair_head_b.nii.gz")
    overlap, _, _ = on_awkward_scan(head, gmrfseg.fit(head, **SHORT), how)
    assert overlap > 0.93
