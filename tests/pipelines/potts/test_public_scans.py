"""Accuracy at the defaults, on public scans."""

import nibabel as nib
import numpy as np
import pytest

import gmrfseg
from benchmarks.degrade import BIAS_SHAPES, with_bias, with_noise
from benchmarks.miccai import structure_scores, tissue_scores
from gmrfseg.runs.scores import score
from tests.helpers import agreement, data, dice, like, means

pytestmark = [pytest.mark.slow, pytest.mark.longest]


@pytest.fixture(scope="module")
def brainweb(public_data):
    return {
        name: nib.load(public_data / f"brainweb/{name}.nii.gz") for name in ("t1", "mask", "labels")
    }


def scores(brainweb, scan, **options):
    result = gmrfseg.fit(like(brainweb["t1"], scan), mask=brainweb["mask"], **options)
    assert result.summary["converged"]
    inside = data(brainweb["mask"]) > 0
    return score(data(result.probseg)[inside].T, data(brainweb["labels"])[inside])


def test_brainweb(brainweb):
    outcome = scores(brainweb, data(brainweb["t1"]))
    assert outcome["mean_dice"] >= 0.927
    assert outcome["brier"] <= 0.110
    assert outcome["calibration_error"] <= 0.020


def test_brainweb_with_the_plain_potts_mixture(brainweb):
    assert scores(brainweb, data(brainweb["t1"]), pv=False, bias=False)["mean_dice"] >= 0.905


def test_brainweb_with_noise(brainweb):
    noisy = with_noise(data(brainweb["t1"]), data(brainweb["labels"]))
    assert scores(brainweb, noisy)["mean_dice"] >= 0.880


@pytest.mark.parametrize("shape", BIAS_SHAPES)
def test_brainweb_with_a_bias_field(brainweb, shape):
    biased = with_bias(data(brainweb["t1"]), data(brainweb["mask"]) > 0, shape)
    assert scores(brainweb, biased)["mean_dice"] >= 0.922


def test_colin27_converges_and_two_seeds_agree(public_data):
    first, second = (gmrfseg.fit(public_data / "colin27/t1_brain.nii.gz", seed=s) for s in (0, 1))
    assert first.summary["converged"]
    assert not first.summary["warnings"]
    assert second.summary["converged"]
    assert agreement(first.dseg, second.dseg) >= 0.99
    inside = data(public_data / "colin27/t1_brain.nii.gz") > 0
    np.testing.assert_array_equal(data(first.mask), inside)


def test_a_mask_with_little_csf_does_not_split_the_grey_matter(public_data):
    """FAST's GM and WM, with only the core of one lateral ventricle and few grey levels."""
    scan = nib.load(public_data / "eve/t1_brain.nii.gz").slicer[:, ::2]
    fast = data(public_data / "eve/fast_seg.nii.gz")[:, ::2]
    ventricle = np.zeros(fast.shape, bool)
    ventricle[55:90, 30:80, 70:110] = True
    inside = (fast > 1) | (ventricle & (fast == 1))
    assert 0.005 < (fast[inside] == 1).mean() < 0.02
    result = gmrfseg.fit(like(scan, np.ceil(data(scan) / 10) * inside), draws=30)
    assert dice(data(result.dseg) == 2, fast == 2) >= 0.85
    assert dice(data(result.dseg) == 3, fast == 3) >= 0.87


def test_a_real_t1_and_t2_order_the_tissues_oppositely(public_data):
    folder = public_data / "ms_ljubljana/patient26"
    t1, t2 = (nib.load(folder / f"{name}.nii.gz").slicer[::2, ::2, ::2] for name in ("t1", "t2"))
    mu = means(gmrfseg.fit(t1, channels=[t2], draws=30), "mu").reshape(3, 2)
    assert (np.diff(mu, axis=0) * [1, -1] > 0).all()


def test_an_expert_labelled_brain(public_data):
    """A training scan. The benchmark scores the test scans."""
    folder = public_data / "miccai2012/1001"
    result = gmrfseg.fit(folder / "t1.nii.gz", warmup=15, draws=15)
    scores = tissue_scores(folder, data(result.dseg))
    scores |= structure_scores(folder, data(result.images["structures"]))
    least = {"GM": 0.885, "WM": 0.905, "Deep grey": 0.85, "Nine structures": 0.81}
    assert all(scores[name] >= bound for name, bound in least.items()), scores


def test_a_raw_head_needs_no_option_and_gets_no_warning(public_data):
    summary = gmrfseg.fit(public_data / "ixi/IXI014_t1.nii.gz").summary
    assert (summary["warnings"], summary["classes"]) == ([], ["CSF", "GM", "WM"])
    assert 950 < summary["totals"]["total_brain_ml"] < summary["totals"]["intracranial_ml"] < 1600
