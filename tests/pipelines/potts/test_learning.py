"""``gmrfseg atlas``, and the potts pipeline under what it learns."""

import re

import h5py
import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

import gmrfseg
from tests.brains import painted, write_names
from tests.helpers import data, dice, image, like, quick_fit


def generously(brain):
    """The structures as raters draw them who give the cortex a further voxel of white matter."""
    labels = data(brain["structures"]).copy()
    for cortex, white in ((3, 2), (42, 41)):
        labels[ndimage.binary_dilation(labels == cortex) & (labels == white)] = cortex
    return labels


def write_cohort(folder, seeds, draw=generously, scale=1.0):
    for seed in seeds:
        brain = painted(seed=seed)
        affine = np.diag([scale] * 3 + [1]) @ brain["scan"].affine
        nib.save(image(data(brain["scan"]), affine), folder / f"scan{seed}.nii")
        nib.save(image(draw(brain).astype(np.int32), affine), folder / f"labels{seed}.nii")
    rows = [f"scan{seed}.nii,labels{seed}.nii\n" for seed in seeds]
    (folder / "cohort.csv").write_text("".join(["image,labels\n", *rows]))
    return folder / "cohort.csv", write_names(folder / "names.tsv")


@pytest.mark.slow
def test_it_learns_where_its_raters_put_borders_in_any_contrast(command, tmp_path):
    write_cohort(tmp_path, (1, 2, 3))
    assert command("atlas", "cohort.csv", "--names", "names.tsv", "-o", "new/a.h5").exit_code == 0
    true = generously(painted(seed=4))
    for contrast in ("t1", "t2"):
        scan = painted(contrast, seed=4)["scan"]
        learned, built_in = (quick_fit(scan, atlas=atlas) for atlas in ("new/a.h5", None))
        assert dice(data(learned.images["structures"]) == 2, true == 2) > 0.88
        assert dice(data(built_in.images["structures"]) == 2, true == 2) < 0.8
        white = next(row for row in learned.tables["structures"] if row["index"] == 2)
        assert white["volume_ml"] == pytest.approx(0.027 * np.count_nonzero(true == 2), rel=0.08)
        grey = learned.summary["parameters"]["volume_ml[2]"]["mean"]
        assert grey == learned.volumes[1]["volume_ml"] > 1.15 * built_in.volumes[1]["volume_ml"]
    with h5py.File("new/a.h5") as file:
        assert set(file) == {
            "affine",
            "fallback",
            "label_of",
            "parts",
            "raters",
            "tissue_of",
            "weights",
        }
        assert "scan1" not in str(dict(file.attrs))


@pytest.mark.slow
def test_another_species_from_one_scan_with_large_label_numbers(tmp_path, caplog):
    """A brain of 1.5 ml, which nothing takes for a human's."""

    def draw(brain):
        return 1000 * data(brain["structures"])

    manifest, names = write_cohort(tmp_path, [1], draw, scale=0.1)
    names.write_text(re.sub(r"(?m)^(\d+)", r"\g<1>000", names.read_text()))
    gmrfseg.atlas(manifest, names=names, output=tmp_path / "mouse.h5")
    assert "With one scan" in caplog.text
    brain = painted(seed=2)
    small = image(data(brain["scan"]), np.diag([0.1] * 3 + [1]) @ brain["scan"].affine)
    result = quick_fit(small, atlas=tmp_path / "mouse.h5")
    for label in (3000, 10_000, 53_000):
        assert dice(data(result.images["structures"]) == label, draw(brain) == label) > 0.7
    assert result.summary["totals"]["intracranial_ml"] is None
    with pytest.raises(gmrfseg.InputError, match="same species"):
        quick_fit(brain["scan"], atlas=tmp_path / "mouse.h5")


@pytest.mark.slow
def test_raters_may_label_a_single_structure(tmp_path):
    manifest, names = write_cohort(tmp_path, (1, 2), lambda brain: data(brain["structures"]) == 17)
    names.write_text("Index;Name;Tissue\n0;background;\n1;<b>hippocampus;grey matter\n")
    gmrfseg.atlas(manifest, names=names, output=tmp_path / "a.h5")
    brain = painted(seed=4)
    result = quick_fit(brain["scan"], atlas=tmp_path / "a.h5", output=tmp_path / "out")
    assert dice(data(result.images["structures"]) == 1, data(brain["structures"]) == 17) > 0.7
    assert dice(data(result.dseg) == 3, data(brain["tissues"]) == 3) > 0.95
    assert "<b>" not in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("file", "line", "words"),
    [
        ("cohort.csv", "gone.nii,labels1.nii", r"row 2 \(line 3\).*gone.nii does not exist"),
        ("cohort.csv", "scan1.nii,", "row 2 .* needs both"),
        ("cohort.csv", "scan1.nii,unnamed.nii", "row 2 .* label 999, which .*names.tsv lacks"),
        ("cohort.csv", "scan1.nii,empty.nii", "row 2 .* is empty"),
        ("cohort.csv", "scan1.nii,elsewhere.nii", "row 2 .* another grid"),
        ("cohort.csv", "scan1.nii,scan1.nii", "row 2 .* not whole numbers"),
        ("names.tsv", "10\tAgain\tGM", "row 33 .* give each its own"),
        ("names.tsv", "70\tFat\tfat", "row 33 .* the tissue is 'fat'"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, monkeypatch, file, line, words):
    monkeypatch.delattr("gmrfseg.api.atlas.learn_atlas")
    manifest, names = write_cohort(tmp_path, [1])
    labels = nib.load(tmp_path / "labels1.nii")
    nib.save(
        like(labels, np.where(data(labels) == 10, 999, data(labels))), tmp_path / "unnamed.nii"
    )
    nib.save(like(labels, 0 * data(labels)), tmp_path / "empty.nii")
    nib.save(image(data(labels)), tmp_path / "elsewhere.nii")
    (tmp_path / file).write_text((tmp_path / file).read_text() + line)
    with pytest.raises(gmrfseg.InputError, match=words):
        gmrfseg.atlas(manifest, names=names, output=tmp_path / "new/a.h5")
    assert not (tmp_path / "new").exists()


def test_no_file_is_lost(tmp_path):
    manifest, names = write_cohort(tmp_path, [1])
    (tmp_path / "a.h5").write_text("mine")
    with pytest.raises(gmrfseg.InputError, match="already holds"):
        gmrfseg.atlas(manifest, names=names, output=tmp_path / "a.h5")
    with pytest.raises(gmrfseg.InputError, match="an input"):
        gmrfseg.atlas(manifest, names=names, output=names, overwrite=True)
