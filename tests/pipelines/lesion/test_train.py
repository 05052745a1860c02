import gzip
import shutil
from pathlib import Path

import h5py
import nibabel as nib
import numpy as np
import pytest

import gmrfseg
from gmrfseg.api import train as training
from gmrfseg.pipelines.lesion import classifier
from gmrfseg.pipelines.lesion.classifier import read_classifier
from gmrfseg.pipelines.lesion.training import evidence
from gmrfseg.pipelines.lesion.training.cohort import check_rows, read_rows
from gmrfseg.pipelines.lesion.training.validation import folds
from tests.flairs import flair_phantom
from tests.helpers import data, dice, image, like

STORED = Path(__file__).parents[2] / "data"
HEADER = "flair,lesion,t1\n"
ROWS = "1/flair.nii,1/lesion.nii,1/t1.nii\n2/flair.nii,2/lesion.nii,2/t1.nii\n"


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    for seed in (1, 2, 3):
        (folder / str(seed)).mkdir()
        for name, scan in flair_phantom(seed, voxel_mm=3).items():
            nib.save(scan, folder / str(seed) / f"{name}.nii")
    lesion = nib.load(folder / "1/lesion.nii")
    nib.save(lesion, folder / "copy.nii.gz")
    nib.save(image(data(lesion)), folder / "elsewhere.nii")
    nib.save(like(lesion, 0 * data(lesion)), folder / "empty.nii")
    (folder / "cohort.csv").write_text(HEADER + ROWS + ",3/lesion.nii\nn/a,copy.nii.gz,n/a\n")
    return folder


@pytest.fixture(scope="module")
def trained(cohort):
    """The record of a training, and the rows that each of its fits saw."""
    seen, learn = [], training.learn

    def spy(gathered, cells, **options):
        seen.append([each.member.row.lesion.relative_to(cohort).parts[0] for each in gathered])
        return learn(gathered, cells, **options)

    options = {"symmetric": True, "augment": 1, "cross_validate": True, "warmup": 10, "draws": 20}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(training, "learn", spy)
        return gmrfseg.train(cohort / "cohort.csv", output=cohort / "model.h5", **options), seen


@pytest.mark.slow
def test_a_trained_model_segments_a_new_subject(cohort, trained):
    model, flair = cohort / "model.h5", cohort / "3/flair.nii"
    for channels in ([cohort / "3/t1.nii"], []):
        result = gmrfseg.fit(flair, model=model, channels=channels, draws=30)
        assert dice(data(result.dseg) > 0, data(cohort / "3/lesion.nii") > 0) > 0.85


@pytest.mark.slow
def test_cross_validation_leaves_out_the_scan_and_any_copy_of_its_mask(trained):
    record, seen = trained
    assert seen[0] == ["1", "2", "3", "copy.nii.gz"]
    assert {tuple(rows) for rows in seen[1:]} == {("2", "3"), ("1", "3", "copy.nii.gz")}
    scores = record["cross_validation"]
    assert [(row["flair"][0], row["spatial"]) for row in scores] == [
        (name, spatial) for name in "12" for spatial in (True, False)
    ]
    assert min(row["dice"] for row in scores) > 0.7


@pytest.mark.slow
def test_the_file_records_its_training_and_holds_only_small_arrays(cohort, trained):
    model = read_classifier(cohort / "model.h5")
    assert model.training == trained[0]
    assert model.training["subjects"][0]["lesion"]["name"] == "1/lesion.nii"
    spatial = model.spatial_mean.data
    assert spatial.std() > 0.05
    assert np.array_equal(spatial, spatial[::-1])
    points = np.array([[-21.0, 21], [3, 3], [30, 30]])
    assert np.ptp(model.spatial_mean.at(points)) < 1e-5
    with h5py.File(cohort / "model.h5") as file:
        assert set(file) == {"curves", "intercept", "scan_sd", "spatial", "objects", "outline"}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEADER + ROWS + "3/flair.nii,gone.nii,3/t1.nii", r"row 3 \(line 4\).*gone.nii does not"),
        (HEADER + ROWS + "3/flair.nii,elsewhere.nii,3/t1.nii", "row 3 .* another grid"),
        (HEADER + ROWS + ",elsewhere.nii", "row 3 .* another grid"),
        (HEADER + ROWS + "3/flair.nii,3/t1.nii,3/t1.nii", "row 3 .* covers much of"),
        (HEADER + ROWS + "cohort.csv,3/lesion.nii,3/t1.nii", "row 3 .*cohort.csv is not"),
        (HEADER + ROWS + "3/flair.nii,,3/t1.nii", "row 3 .* names no lesion"),
        ("flair,lesion\n1/flair.nii,empty.nii", "empty lesion masks"),
        ("flair,lesion\n,1/lesion.nii", "names no flair"),
        ("flair\n1/flair.nii", "no column named lesion"),
    ],
)
def test_a_bad_manifest_is_refused_before_any_work(cohort, command, monkeypatch, text, words):
    monkeypatch.delattr(training, "gather")
    (cohort / "bad.csv").write_text(text)
    with pytest.raises(gmrfseg.InputError, match=words):
        gmrfseg.train(cohort / "bad.csv", output="new/model.h5")
    assert command("train", cohort / "bad.csv", "-o", "new/model.h5").exit_code == 2
    assert not Path("new").exists()


@pytest.mark.parametrize(("name", "words"), [("copy.nii.gz", "an input"), ("empty.nii", "already")])
def test_no_file_is_lost(cohort, name, words):
    with pytest.raises(gmrfseg.InputError, match=words):
        gmrfseg.train(cohort / "cohort.csv", output=cohort / name)


def test_cross_validation_needs_two_scans(cohort):
    with pytest.raises(gmrfseg.InputError, match="needs two scans"):
        folds(check_rows(read_rows(cohort / "cohort.csv")[1:]))


@pytest.mark.parametrize("version", range(1, classifier.FORMAT.version + 1))
def test_each_stored_version_gives_the_result_that_it_gave(version, tmp_path):
    """The stored run is of this model and phantom, so this also holds the features still."""
    stored = STORED / f"lesion-posterior-v{version}.h5.gz"
    (tmp_path / "posterior.h5").write_bytes(gzip.decompress(stored.read_bytes()))
    before = gmrfseg.export(tmp_path / "posterior.h5")
    flair = flair_phantom(seed=4, voxel_mm=4)["flair"]
    now = gmrfseg.fit(flair, model=STORED / f"lesion-model-v{version}.h5", chains=1, draws=90)
    old, new = data(before.probseg), data(now.probseg)
    assert old.sum() > 50
    assert np.abs(new - old).sum() < 0.1 * old.sum()


def test_a_newer_model_file_is_refused(tmp_path):
    shutil.copy(STORED / "lesion-model-v1.h5", tmp_path / "model.h5")
    with h5py.File(tmp_path / "model.h5", "r+") as file:
        file.attrs["format_version"] = classifier.FORMAT.version + 1
    with pytest.raises(gmrfseg.InputError, match="upgrade gmrfseg"):
        read_classifier(tmp_path / "model.h5")


@pytest.mark.slow
def test_a_checkpoint_from_before_the_atlas_resumes_and_a_later_one_checks_its_scans(
    cohort, caplog
):
    (cohort / "one.csv").write_text("flair,lesion\n1/flair.nii,1/lesion.nii\n")
    options = {"output": cohort / "old/model.h5", "spatial": False, "warmup": 5, "resume": True}
    gmrfseg.train(cohort / "one.csv", draws=5, **options)
    checkpoint = cohort / "old/model_checkpoints/model/posterior.h5"
    with h5py.File(checkpoint, "r+") as file:
        file.attrs["digest"] = "as another registration gave it"
    with pytest.raises(gmrfseg.InputError, match="other images"):
        gmrfseg.train(cohort / "one.csv", draws=9, **options)
    with h5py.File(checkpoint, "r+") as file:
        file.attrs["format_version"] = 1
    assert gmrfseg.train(cohort / "one.csv", draws=9, **options)["draws"] == 9
    assert "earlier release" in caplog.text


@pytest.mark.parametrize("copies", [0, 3])
def test_each_site_counts_alike(cohort, monkeypatch, copies):
    rows = [f"{n}/flair.nii,{n}/lesion.nii,{site}" for n, site in zip("123", "aab", strict=True)]
    (cohort / "sites.csv").write_text("\n".join(["flair,lesion,site", *rows]))
    monkeypatch.setattr(
        evidence, "_from_scan", lambda _, __, versions, weight, ___: versions * weight
    )
    members, how = (
        check_rows(read_rows(cohort / "sites.csv")),
        evidence.Gathering(None, copies, 0, cohort),
    )
    first, second, alone = evidence.gather(members, how, lambda *_: None)
    assert first + second == alone


@pytest.mark.slow
@pytest.mark.parametrize("model", classifier.EARLIER_BUILT_IN)
def test_a_run_of_an_earlier_built_in_model_resumes_with_that_model(model, tmp_path):
    flair, options = flair_phantom(seed=4, voxel_mm=4)["flair"], {"output": tmp_path, "warmup": 0}
    gmrfseg.fit(flair, model=model, draws=3, **options)
    resumed = gmrfseg.fit(flair, pipeline="lesion", draws=9, resume=True, **options)
    whole = gmrfseg.fit(flair, model=model, warmup=0, draws=9)
    assert np.array_equal(data(resumed.probseg), data(whole.probseg))
