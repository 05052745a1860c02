"""What a run found of its anatomy can be loaded from its folder, and is what its methods say."""

import dataclasses
import re
import zipfile

import numpy as np
import pytest

import gmrfseg
from gmrfseg.runs.store import read_anatomy
from tests.brains import painted
from tests.helpers import data, image, quick_fit
from tests.release.interface import DATA

SHIFT = np.array([9.0, -14.0, 6.0])


def methods(folder):
    page = (folder / "report.html").read_text()
    return " ".join(re.search(r'id="methods">(.*?)</p>', page, re.DOTALL)[1].split())


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A painted brain, 0.9 times the template's size, that lies off the origin."""
    brain, folder = painted(voxel_mm=4), tmp_path_factory.mktemp("anatomy")
    affine = brain["scan"].affine.copy()
    affine[:3, 3] += SHIFT
    return quick_fit(image(data(brain["scan"]), affine), output=folder, beta_max=0.3), folder


def test_the_anatomy_of_a_run_is_loaded_from_its_folder(run):
    result, folder = run
    anatomy = read_anatomy(folder)
    assert (anatomy.shows, anatomy.contrast, anatomy.mask_origin) == ("brain", "t1", "foreground")
    assert np.array_equal(anatomy.mask, data(result.mask))
    assert anatomy.intracranial_ml == result.summary["totals"]["intracranial_ml"]
    assert anatomy.priors_origin.sha256 == result.summary["settings"]["atlas_sha256"]
    thalamus = np.array([[-12, -19, 8]], np.float32)
    in_scan = anatomy.from_template(thalamus)
    assert in_scan == pytest.approx(0.9 * thalamus + SHIFT, abs=4)
    assert anatomy.to_template(in_scan) == pytest.approx(thalamus, abs=0.05)
    structures = anatomy.structures
    assert [each.name for each in structures.listed] == [
        row["name"] for row in result.tables["structures"]
    ]
    true = data(painted(voxel_mm=4)["structures"]).ravel("F")[anatomy.voxels]
    assert np.mean(structures.labels(structures.tissues.argmax(axis=0)) == true) > 0.8
    with pytest.raises(dataclasses.FrozenInstanceError):
        anatomy.voxels = None


def test_a_slim_run_has_none_to_load(field, tmp_path):
    quick_fit(field["scan"], output=tmp_path, slim=True)
    with pytest.raises(gmrfseg.InputError, match="without --slim"):
        read_anatomy(tmp_path)


def test_the_runs_of_a_release_get_their_anatomy_and_their_methods(tmp_path):
    with zipfile.ZipFile(DATA / "release-9c48957.zip") as archive:
        archive.extractall(tmp_path)
    guided, lesion = (read_anatomy(tmp_path / name) for name in ("built-in-atlas", "lesion"))
    assert (guided.shows, guided.contrast, len(guided.structures.listed)) == ("brain", "t1", 32)
    assert 1200 < guided.intracranial_ml < 1600
    assert np.linalg.det(lesion.from_template.affine) == pytest.approx(0.9**3, rel=0.15)
    gmrfseg.export(tmp_path / "learned-atlas/posterior.h5")
    gmrfseg.export(tmp_path / "kinetic/posterior.h5")
    gmrfseg.export(tmp_path / "built-in-atlas/posterior.h5")
    assert re.search("atlas was warped to the scan.*Buckner", methods(tmp_path / "built-in-atlas"))
    assert re.search(
        "learned from labelled scans.*neural network", methods(tmp_path / "learned-atlas")
    )
    assert "input was taken from blood samples" in methods(tmp_path / "kinetic")


def test_the_methods_name_the_stages_that_ran_and_no_others(run, field, tmp_path):
    result, folder = run
    assert "beta" in result.summary["on_bound"]
    for words in (
        "was warped to its labels",
        "skull's cavity",
        "rested on the upper bound",
        "Billot",
    ):
        assert words in methods(folder)
    quick_fit(field["scan"], mask=field["mask"], output=tmp_path)
    assert re.search("a given mask.*coupling was estimated", methods(tmp_path))
    assert not re.search("atlas|intracranial|extracted|neural", methods(tmp_path))


@pytest.mark.slow
def test_an_extraction_is_in_the_settings_and_the_methods(public_data, tmp_path):
    result = quick_fit(public_data / "ixi/IXI014_t1.nii.gz", output=tmp_path)
    assert result.summary["settings"]["extract_brain"]
    assert "extracted from the head" in methods(tmp_path)
    assert (read_anatomy(tmp_path).shows, read_anatomy(tmp_path).mask_origin) == (
        "head",
        "extracted",
    )
    assert (
        quick_fit(
            public_data / "ixi/IXI014_t1.nii.gz", output=tmp_path, resume=True, draws=21
        ).summary["draws"]
        == 21
    )


def test_a_t2_that_lost_bone_resumes_to_the_result_of_an_unbroken_run(tmp_path):
    scan = painted("t2", voxel_mm=4)["scan"]
    values = data(scan).copy()
    rim = (np.roll(values, 1, axis=2) > 0) & (values == 0)
    values[rim] = np.random.default_rng(0).uniform(12, 20, rim.sum())
    scan = image(values, scan.affine)
    whole = quick_fit(scan)
    quick_fit(scan, output=tmp_path, draws=10)
    resumed = quick_fit(scan, output=tmp_path, resume=True)
    assert "left out as bone" in methods(tmp_path)
    assert resumed.summary == whole.summary
