"""`fit t1 --flair flair`: the lesions of the FLAIR, in the run of the T1."""

import nibabel as nib
import numpy as np
import pytest

import gmrfseg
from tests.flairs import flair_phantom
from tests.helpers import codes, data, dice, image, like, outputs_in

SHORT = {"warmup": 5, "draws": 20}
TURN = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.1, -0.05, 0.08), [9, -6, 12])


@pytest.fixture(scope="module")
def patient():
    """The head moved between the scans."""
    patient = flair_phantom(0, voxel_mm=3)
    return patient | {"flair": image(data(patient["flair"]), TURN @ patient["flair"].affine)}


@pytest.fixture(scope="module")
def both(patient, tmp_path_factory):
    folder = tmp_path_factory.mktemp("both")
    options = {"flair": patient["flair"], "template_space": True, "output": folder}
    return gmrfseg.fit(patient["t1"], **options, **SHORT), folder


@pytest.mark.slow
def test_the_lesions_are_placed_filled_and_counted_as_white_matter(patient, both):
    result, folder = both
    found, true = data(folder / "flair_lesions.nii.gz") > 0, data(patient["lesion"]) > 0
    assert dice(found, true) > 0.8
    assert (data(result.dseg)[found] == 3).all()
    assert np.median(data(folder / "filled.nii.gz")[true]) == pytest.approx(100, abs=8)
    largest, row = data(folder / "lesion_index.nii.gz") == 1, result.tables["lesions"][0]
    centre = nib.affines.apply_affine(patient["t1"].affine, np.argwhere(largest).mean(axis=0))
    assert [row[axis] for axis in "xyz"] == pytest.approx(centre, abs=1.5)
    assert data(folder / "template_lesion.nii.gz").max() > 0.8
    assert len(result.tables["structures"]) > 30


@pytest.mark.slow
def test_there_is_one_total_and_it_is_that_of_the_flair_alone(patient, both):
    result, folder = both
    alone = gmrfseg.fit(patient["flair"], pipeline="lesion", **SHORT).summary["lesions"]
    assert result.summary["lesions"] == alone
    totals = [
        result.summary["lesion_ml"],
        sum(row["volume_ml"] for row in result.tables["lesions"]),
        data(folder / "flair_lesions.nii.gz").sum() * 3**3 / 1000,
    ]
    assert totals == pytest.approx([alone["volume_ml"]] * 3, rel=1e-6)
    words = "{volume_ml:.2f} ml in all (95% interval {q025:.2f} to {q975:.2f})".format(**alone)
    assert words in (folder / "report.html").read_text()


@pytest.mark.slow
def test_it_exports_and_resumes_with_the_same_lesions(patient, both, tmp_path):
    result, folder = both
    gmrfseg.export(folder / "posterior.h5", output=tmp_path)
    assert (tmp_path / "lesions.tsv").exists()
    assert outputs_in(tmp_path).items() <= outputs_in(folder).items()
    result.save(tmp_path, overwrite=True)
    options = {"output": tmp_path, "resume": True, "warmup": 5, "draws": 25}
    resumed = gmrfseg.fit(patient["t1"], flair=patient["flair"], **options)
    assert resumed.summary["lesions"] == result.summary["lesions"]
    with pytest.raises(gmrfseg.InputError, match="another --model or --threshold"):
        gmrfseg.fit(patient["t1"], flair=patient["flair"], threshold=0.9, **options)
    other = like(patient["flair"], 2 * data(patient["flair"]))
    with pytest.raises(gmrfseg.InputError, match="other images"):
        gmrfseg.fit(patient["t1"], flair=other, **options)


@pytest.mark.slow
def test_a_manifest_takes_a_flair_column_and_a_wrong_flair_is_doubted(patient, tmp_path):
    for name in ("t1", "flair"):
        nib.save(patient[name], tmp_path / f"{name}.nii")
    (tmp_path / "people.tsv").write_text(
        "name\tscan\tflair\na\tt1.nii\tflair.nii\nb\tt1.nii\tt1.nii"
    )
    good, wrong = gmrfseg.batch(tmp_path / "people.tsv", output=tmp_path / "out", options=SHORT)
    assert 0 < good["lesion_q025"] <= good["lesion_ml"] <= good["lesion_q975"]
    assert ["wrong_contrast" in row["findings"] for row in (good, wrong)] == [False, True]


@pytest.mark.slow
def test_lesions_that_cannot_be_placed_change_no_tissue(patient):
    noise = like(patient["t1"], np.random.default_rng(0).uniform(1, 2, patient["t1"].shape))
    result = gmrfseg.fit(noise, flair=patient["flair"], contrast="t1", use_atlas=False, **SHORT)
    assert codes(result)["channel_unlike_scan"] == "doubt"
    assert result.tables["lesions"]
    assert not data(result.images["flair_lesions"]).any()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"lesions": "mask.nii"}, "both give the lesions"),
        ({"pipeline": "lesion"}, "--flair belongs to the potts"),
        ({}, "absent.nii does not exist"),
        ({"model": "model.h5"}, "absent.nii does not exist"),
    ],
)
def test_bad_input_is_refused(field, options, words):
    with pytest.raises(gmrfseg.InputError, match=words):
        gmrfseg.fit(field["scan"], flair="absent.nii", **options)
