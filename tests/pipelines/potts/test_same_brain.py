"""One brain gets the same volumes from any file or contrast, and disease does not mislead them."""

import nibabel as nib
import numpy as np
import pytest

import gmrfseg
from benchmarks import diseases, pairs
from benchmarks.diseases import Brain
from benchmarks.same_brain import gaps
from tests.helpers import codes, data

pytestmark = pytest.mark.slow


def fit(scan):
    return gmrfseg.fit(scan, chains=1, warmup=20, draws=20, threads=1)


def volumes(result):
    totals, rows = result.summary["totals"], result.volumes + result.tables["structures"]
    own = {"Intracranial": totals["intracranial_ml"], "Brain": totals["total_brain_ml"]}
    return own | {row["name"]: row["volume_ml"] for row in rows}


def marked(result, quality):
    return {row["name"] for row in result.tables["structures"] if row["quality"] == quality}


def doubts(result):
    return {code for code, level in codes(result).items() if level == "doubt"} - {"not_converged"}


@pytest.fixture(scope="module")
def head(public_data):
    scan = nib.load(public_data / "ixi/IXI012_t1.nii.gz")
    return scan, gmrfseg.fit(scan, threads=1)


@pytest.fixture(scope="module")
def old(public_data):
    brain = Brain.read(1119)
    return brain, fit(brain.image)


@pytest.mark.parametrize("change", [pairs.padded, pairs.in_noise, pairs.reordered])
def test_a_head_that_is_stored_otherwise(head, change):
    scan, result = head
    other = gmrfseg.fit(change(scan), threads=1)
    intracranial, *_, worst = gaps(volumes(result), volumes(other))
    assert intracranial < 0.003
    assert worst < 0.015


def test_an_ordinary_brain_has_no_doubt_and_fits_into_its_skull(head, old):
    for _, result in (head, old):
        assert not doubts(result)
        assert len(marked(result, "good")) == 33
        assert sum(row["volume_ml"] for row in result.volumes) < volumes(result)["Intracranial"]


def test_a_t2_and_a_flair_agree_with_their_t1(public_data):
    t1, *others = (
        volumes(fit(public_data / f"ms_ljubljana/patient26/{name}.nii.gz"))
        for name in ("t1", "t2", "flair")
    )
    _, brain, tissues, nuclei, _ = np.mean([gaps(t1, each) for each in others], axis=0)
    assert (brain < 0.03, tissues < 0.06, nuclei < 0.06) == (True,) * 3
    assert others[1]["WM-hypointensities"] > 3


def test_a_thick_sliced_rescan(public_data):
    both = (fit(public_data / f"rescan_thick/t1_{name}.nii.gz") for name in ("prone", "supine"))
    intracranial, brain, _, nuclei, _ = gaps(*map(volumes, both))
    assert (intracranial < 0.01, brain < 0.015, nuclei < 0.04) == (True,) * 3


def test_a_childs_head_is_found_and_loses_its_thin_skull(head):
    scan, result = head
    child = fit(diseases.as_a_child(scan, data(result.mask) > 0, 0.85))
    assert volumes(child)["Brain"] / 0.85**3 == pytest.approx(volumes(result)["Brain"], rel=0.03)


def test_wide_ventricles_keep_their_caudates(old):
    wide = diseases.with_wide_ventricles(old[0])
    found = volumes(fit(wide.image))
    for name, labels, rel in (("Lateral-Ventricle", (51, 52), 0.1), ("Caudate", (36, 37), 0.25)):
        true = np.count_nonzero(wide.has(labels)) / 1000
        assert found[f"Left-{name}"] + found[f"Right-{name}"] == pytest.approx(true, rel=rel)


def test_small_vessel_disease_is_white_matter_and_is_measured(old):
    before, after = volumes(old[1]), volumes(fit(diseases.with_hypointensities(old[0], 40).image))
    assert 25 < after["WM-hypointensities"] - before["WM-hypointensities"] < 45
    assert after["GM"] - before["GM"] < 10


def test_a_missing_hemisphere_has_no_volume_and_a_wide_interval(old):
    result = fit(diseases.without_a_hemisphere(old[0]).image)
    before, after = volumes(old[1]), volumes(result)
    assert after["Left-Cerebral-Cortex"] < 0.05 * before["Left-Cerebral-Cortex"]
    assert after["Right-Thalamus"] == pytest.approx(before["Right-Thalamus"], rel=0.15)
    assert {"cavity", "doubtful_structures"} <= set(codes(result))
    assert "Left-Putamen" in marked(result, "doubtful")
    assert "Right-Putamen" in marked(result, "good")


def test_a_mass_as_dark_as_cortex_is_named(old):
    assert "mass" in doubts(fit(diseases.with_a_mass(old[0]).image))


def test_a_cut_cerebellum_is_marked_and_its_interval_covers_the_whole(old):
    result = fit(diseases.without_the_lower_cerebellum(old[0]).image)
    name = "Left-Cerebellum-Cortex"
    (row,) = (row for row in result.tables["structures"] if row["name"] == name)
    assert (row["quality"], codes(result)["structures_cut"]) == ("cut", "warning")
    assert 3 < volumes(old[1])[name] - row["volume_ml"] < 2 * row["repeat_sd"]
    assert "Left-Thalamus" in marked(result, "good")


def test_a_cut_is_marked_where_the_network_takes_the_cerebellum_to_end_near_it(public_data):
    result = fit(diseases.without_the_lower_cerebellum(Brain.read(1004)).image)
    assert sorted(marked(result, "cut")) == ["Left-Cerebellum-Cortex", "Right-Cerebellum-Cortex"]


@pytest.mark.parametrize(
    ("change", "code"),
    [(diseases.clipped, "clipped"), (diseases.from_thick_slices, "thick_slices")],
)
def test_a_fault_that_the_header_hides_is_named(old, change, code):
    assert code in doubts(fit(change(old[0]).image))
