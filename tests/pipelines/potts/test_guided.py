"""The potts pipeline under the built-in anatomy."""

import csv
import json
import signal
from pathlib import Path

import h5py
import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

import gmrfseg
from gmrfseg.anatomy.atlases.atlas import BUILT_IN_ATLAS
from tests.brains import DEEP, painted
from tests.helpers import codes, data, dice, like, outputs_in, quick_fit, slow


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    brain, folder = painted(), tmp_path_factory.mktemp("guided")
    return brain, quick_fit(brain["scan"], output=folder), folder


def tissues(result):
    """The labels as 1 for CSF, 2 for GM and 3 for WM, whatever their order of brightness."""
    numbers = [("CSF", "GM", "WM").index(row["tissue"]) + 1 for row in result.volumes]
    return np.array([0, *numbers])[data(result.dseg)]


def volumes(result):
    return {row["index"]: row["volume_ml"] for row in result.tables["structures"]}


@pytest.mark.parametrize("contrast", ["t1", *slow("t2", "flair")])
def test_deep_grey_that_looks_white_is_grey_in_any_contrast(contrast):
    brain = painted(contrast)
    result, true = quick_fit(brain["scan"]), data(brain["structures"])
    assert result.summary["settings"]["contrast"] == contrast
    assert (tissues(result)[np.isin(true, DEEP)] == 2).mean() > 0.8
    for k in (2, 3):
        assert dice(tissues(result) == k, data(brain["tissues"]) == k) > 0.95
    for label in (2, 3, 4, 8, 10, 11, 12, 16, 17, 41, 42, 43, 49, 50, 51, 53):
        assert dice(data(result.images["structures"]) == label, true == label) > 0.75, label


def test_intensity_alone_takes_it_for_white(clean):
    brain = clean[0]
    plain = quick_fit(brain["scan"], use_atlas=False)
    assert (data(plain.dseg)[np.isin(data(brain["structures"]), DEEP)] == 2).mean() < 0.2
    assert "structures" not in plain.images
    assert [row["tissue"] for row in plain.volumes] == [None] * 3


def test_the_files_agree_with_each_other_and_export_rebuilds_them(clean, tmp_path):
    brain, result, folder = clean
    with (folder / "structures.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    columns = (folder / "volumes.tsv").read_text().split("\n")[0].split("\t")
    assert list(rows[0]) == [*columns, "quality"]
    assert (rows[-1]["name"], rows[-1]["tissue"]) == ("WM-hypointensities", "WM")
    assert set(np.unique(data(folder / "structures.nii.gz"))) <= {0, *volumes(result)}
    total = sum(row["volume_ml"] for row in result.volumes)
    assert sum(volumes(result).values()) == pytest.approx(total, rel=2e-3)
    solid = np.count_nonzero(data(brain["tissues"]) > 1) * 0.027
    assert result.summary["totals"]["total_brain_ml"] == pytest.approx(solid, rel=0.02)
    assert total < result.summary["totals"]["intracranial_ml"] < 1.2 * total
    thalamus = next(row for row in result.tables["structures"] if row["index"] == 10)
    grey = result.volumes[1]
    of_its_tissue = grey["sd"] * np.sqrt(thalamus["volume_ml"] / grey["volume_ml"])
    assert 1.5 * of_its_tissue < thalamus["sd"] < 0.15 * thalamus["volume_ml"]
    true = np.count_nonzero(data(brain["structures"]) == 10) * 0.027
    assert thalamus["volume_ml"] == pytest.approx(true, rel=0.1)
    assert "Left-Hippocampus" in (folder / "report.html").read_text()
    gmrfseg.export(folder / "posterior.h5", output=tmp_path)
    assert outputs_in(tmp_path).items() <= outputs_in(folder).items()


@pytest.mark.slow
def test_threads_do_not_change_the_result(clean):
    brain, result, _ = clean
    again = quick_fit(brain["scan"], threads=3)
    np.testing.assert_array_equal(data(again.probseg), data(result.probseg))
    assert again.tables == result.tables


@pytest.mark.slow
def test_a_mirrored_scan_swaps_left_and_right_and_a_reordered_one_does_not(clean):
    brain, result, _ = clean
    labels = data(result.images["structures"])
    mirrored = data(quick_fit(like(brain["scan"], data(brain["scan"])[::-1])).images["structures"])
    reordered = quick_fit(brain["scan"].as_reoriented([[2, -1], [0, 1], [1, -1]]))
    same = data(nib.as_closest_canonical(reordered.images["structures"]))
    for left, right in ((3, 42), (10, 49), (17, 53)):
        assert dice(mirrored[::-1] == right, labels == left) > 0.85
        assert dice(same == left, labels == left) > 0.85


@pytest.mark.slow
def test_the_data_overrule_the_atlas():
    def damage(structures, tissues):
        ventricles = ndimage.binary_dilation(np.isin(structures, (4, 43)), iterations=2)
        cavity = ndimage.binary_dilation(structures == 51, iterations=2)
        structures[ventricles], structures[cavity] = 4, 24
        tissues[ventricles | cavity] = 1

    brain = painted(change=damage)
    result, true = quick_fit(brain["scan"]), data(brain["structures"])
    assert (tissues(result)[data(brain["tissues"]) == 1] == 1).mean() > 0.97
    assert dice(np.isin(data(result.images["structures"]), (4, 43)), true == 4) > 0.75
    assert volumes(result)[51] < 0.3 * volumes(result)[12]


@pytest.mark.slow
def test_a_slab_has_no_cerebellum_and_says_so(clean):
    result = quick_fit(clean[0]["scan"].slicer[:, :, 27:])
    assert codes(result)["brain_cut_off"] == "doubt"
    assert volumes(result)[8] < 0.05 * volumes(clean[1])[8]
    assert "brain_cut_off" not in codes(clean[1])


@pytest.mark.parametrize("own_mask", [False, True])
@pytest.mark.slow
def test_bone_around_a_t2_takes_no_class(own_mask):
    brain = painted("t2")
    inside = data(brain["tissues"]) > 0
    bone = ndimage.binary_dilation(inside) & ~inside
    scan = like(brain["scan"], np.where(bone, 8, data(brain["scan"])))
    result = quick_fit(scan, mask=like(scan, inside | bone) if own_mask else None)
    assert (tissues(result)[bone] == int(own_mask)).mean() > 0.9
    assert dice(tissues(result) == 3, data(brain["tissues"]) == 3) > 0.93


@pytest.mark.slow
def test_a_wrong_contrast_does_not_misname_the_tissues():
    result = quick_fit(painted("t2")["scan"], contrast="t1")
    assert result.summary["classes"] == ["WM", "GM", "CSF"]
    assert codes(result)["wrong_contrast"] == "doubt"


@pytest.mark.parametrize("option", ["classes", "priors", *slow("beta_method")])
def test_the_atlas_overrules_no_option(clean, option):
    brain = clean[0]
    prior = {"GM": like(brain["scan"], data(brain["tissues"]) == 2)}
    chosen = {
        option: {"classes": 3, "priors": prior, "beta_method": "exchange"}[option],
        "warmup": 0,
        "draws": 1,
        "chains": 1,
    }
    assert "structures" not in quick_fit(brain["scan"], **chosen).images
    with pytest.raises(gmrfseg.InputError, match="no place for --atlas"):
        quick_fit(brain["scan"], atlas=BUILT_IN_ATLAS, **chosen)


@pytest.mark.slow
def test_it_serves_with_a_second_channel_and_without_fractions_or_bias(clean):
    brain = clean[0]
    result = quick_fit(brain["scan"], channels=[painted("t2")["scan"]], pv=False, bias=False)
    assert (tissues(result)[np.isin(data(brain["structures"]), DEEP)] == 2).mean() > 0.8
    assert volumes(result)[10] == pytest.approx(volumes(clean[1])[10], rel=0.15)


@pytest.mark.slow
def test_it_resumes_exactly_and_a_run_from_before_the_atlas_goes_on_without(clean, tmp_path):
    def stop(phase, done, planned):
        if phase == "sampling":
            signal.raise_signal(signal.SIGTERM)

    brain, result, _ = clean
    with pytest.raises(KeyboardInterrupt):
        quick_fit(brain["scan"], output=tmp_path / "new", progress=stop)
    resumed = quick_fit(brain["scan"], output=tmp_path / "new", resume=True)
    np.testing.assert_array_equal(data(resumed.probseg), data(result.probseg))
    assert resumed.tables == result.tables

    with pytest.raises(KeyboardInterrupt):
        quick_fit(brain["scan"], output=tmp_path, use_atlas=False, progress=stop)
    with h5py.File(tmp_path / "posterior.h5", "r+") as file:
        settings = json.loads(file.attrs["settings"])
        del settings["use_atlas"], settings["atlas_sha256"]
        file.attrs["settings"] = json.dumps(settings)
    for draws in (20, 25):
        resumed = quick_fit(brain["scan"], output=tmp_path, resume=True, draws=draws)
        assert ("structures" in resumed.images, resumed.summary["draws"]) == (False, draws)


@pytest.mark.slow
def test_structures_reach_bids_and_the_group_table(clean, command, tmp_path):
    (tmp_path / "raw/sub-01/anat").mkdir(parents=True)
    nib.save(clean[0]["scan"], tmp_path / "raw/sub-01/anat/sub-01_T1w.nii.gz")
    run = command("bids", "raw", "out", "participant", "--warmup", 10, "--draws", 20)
    assert run.exit_code == 0, run.stderr
    stem = "out/sub-01/anat/sub-01_desc-structures_dseg"
    np.testing.assert_array_equal(data(f"{stem}.nii.gz"), data(clean[1].images["structures"]))
    assert "Left-Thalamus" in Path(f"{stem}.tsv").read_text()
    (row,) = gmrfseg.bids("raw", "out", "group")
    assert row["Left-Thalamus_ml"] == volumes(clean[1])[10]
    assert (row["CSF_ml"], row["CSF-24_ml"]) == (
        clean[1].volumes[0]["volume_ml"],
        volumes(clean[1])[24],
    )
    assert (
        row["intracranial_ml"] == json.loads(Path(f"{stem}.json").read_text())["IntracranialVolume"]
    )
    header = Path("out/group.tsv").read_text().split("\n")[0].split("\t")
    assert header.index("WM_q975") < header.index("doubts") < header.index("total_brain_ml")


@pytest.mark.slow
def test_a_mask_that_holds_a_whole_head_is_doubted(public_data):
    head = nib.load(public_data / "brainweb/t1.nii.gz")
    result = quick_fit(head, mask=like(head, data(head) > 20), warmup=0, draws=1, chains=1)
    assert codes(result)["whole_head"] == "doubt"
