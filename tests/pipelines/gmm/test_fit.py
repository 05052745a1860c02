import json

import nibabel as nib
import numpy as np
import pytest

import gmrfseg
from benchmarks import mixtures
from gmrfseg import InputError
from gmrfseg.pipelines.gmm.model import GmmModel
from gmrfseg.runs.scores import score
from tests.helpers import agreement, data, image, like, means, quick_fit

pytestmark = pytest.mark.longest


def gmm(scan, **options):
    return quick_fit(scan, pipeline="gmm", **options)


@pytest.mark.slow
def test_habimanas_spatial_simulation_recovers_labels_and_precisions():
    mixture = mixtures.spatial(0)
    # One true tau lies in its posterior's upper tail, which few draws would miss.
    result = gmm(mixture.scan, warmup=None, draws=500)
    assert mixture.score(result)["accuracy"] >= 0.96
    np.testing.assert_allclose(means(result, "mu"), mixtures.MEANS, atol=0.1)
    for k, tau in enumerate(mixture.taus, 1):
        estimate = result.summary["parameters"][f"tau[{k}]"]
        assert estimate["q025"] < tau < estimate["q975"] < 5 * tau


@pytest.mark.slow
def test_on_independent_labels_the_field_costs_nothing():
    mixture = mixtures.independent(0)
    spatial, plain = (mixture.score(gmm(mixture.scan, field=f))["brier"] for f in ("car", "none"))
    assert spatial <= 1.1 * plain


@pytest.mark.parametrize("field", ["car", "ear", "multires"])
@pytest.mark.slow
def test_two_regions_that_overlap_in_intensity(field):
    mixture = mixtures.two_regions(0)
    assert mixture.score(gmm(mixture.scan, classes=2, field=field))["accuracy"] >= 0.96


def test_the_probability_heeds_the_voxels_own_data():
    scan = np.random.default_rng(0).normal(np.where(np.arange(40) < 20, 10, 20), 1, (40, 40))
    scan[20, 5] = 20
    assert data(gmm(image(scan), classes=2).probseg)[20, 5, 0, 1] > 0.5


def test_chains_with_different_stick_orders_pool_rightly_and_are_flagged(field, monkeypatch):
    ordered, flips = GmmModel.init, iter([False, True])

    def init(self, rng, team):
        state = ordered(self, rng, team)
        if next(flips):
            probabilities = self._posterior(state, self._likelihoods(state)[0])[::-1]
            state = {name: state[name][::-1].copy() for name in ("means", "covariances")}
            state |= self.weights.start(probabilities, rng)
        return state

    monkeypatch.setattr(GmmModel, "init", init)
    result = gmm(field["scan"])
    assert agreement(result.dseg, field["labels"]) > 0.99
    assert result.summary["parameters"]["stick_place[1]"]["rhat"] > 1.05


@pytest.mark.slow
def test_a_volume_with_several_channels(brain):
    other = like(brain["scan"], np.random.default_rng(0).normal(data(brain["labels"]) * -50.0, 10))
    result = gmm(brain["scan"], channels=[other], draws=5)
    assert result.summary["settings"]["field_sampler"] == "multigrid"
    assert agreement(result.dseg, brain["labels"]) > 0.97


def test_cholmod_can_be_asked_for_and_is_recorded(field, cholmod):
    for sampler in ("cholmod", "krylov"):
        result = gmm(field["scan"], field_sampler=sampler, field="ear", threads=2, draws=5)
        assert result.summary["settings"]["field_sampler"] == sampler
        assert agreement(result.dseg, field["labels"]) > 0.99


def test_known_labels_hold_and_name_their_classes(field):
    truth, scribbles = data(field["labels"]), np.zeros(field["scan"].shape, np.uint8)
    scribbles[12] = np.array([0, 7, 0, 4])[truth[12]]
    scribbles[18, 18] = 7 if truth[18, 18] == 3 else 4
    result = gmm(field["scan"], labels=like(field["scan"], scribbles), classes=3)
    assert result.summary["classes"] == ["label 7", "class 2", "label 4"]
    probseg = data(result.probseg)
    assert (probseg[scribbles == 7, 0] == 1).all()
    assert (probseg[scribbles == 4, 2] == 1).all()
    assert agreement(result.dseg, field["labels"]) > 0.99


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["car", "ear", "multires", "none"])
def test_runs_resume_exactly_at_any_thread_count(field, tmp_path, kind):
    gmm(field["scan"], field=kind, warmup=2, draws=4, output=tmp_path)
    resumed = gmm(
        field["scan"], field=kind, warmup=2, draws=8, output=tmp_path, resume=True, threads=4
    )
    unbroken = gmm(field["scan"], field=kind, warmup=2, draws=8)
    np.testing.assert_array_equal(data(resumed.probseg), data(unbroken.probseg))


@pytest.mark.parametrize("kind", ["car", "ear", "multires", "none"])
def test_a_ragged_mask_with_lone_voxels_and_spikes(field, kind):
    rng, scan = np.random.default_rng(0), data(field["scan"]).copy()
    mask = (scan != 0) & (rng.random(scan.shape) < 0.45)
    scan.flat[rng.choice(np.flatnonzero(mask), 2)] = 1e9
    result = gmm(image(scan), mask=image(mask), field=kind)
    assert (data(result.dseg) == data(field["labels"]))[mask].mean() > 0.98


def test_options_that_do_not_fit_are_refused(field):
    for options, cause in [
        ({"pipeline": "gmm", "pv": False}, "--no-pv belongs to the potts pipeline"),
        ({"pipeline": "gmm", "beta": 0}, "--beta belongs to the potts pipeline"),
        ({"field": "car"}, "--field belongs to the gmm pipeline"),
        ({"labels": field["labels"]}, "--labels belongs to the gmm pipeline"),
        ({"pipeline": "gmm", "feature": "pca:0"}, "--feature is 'pca:0'"),
        ({"pipeline": "gmm", "feature": "max"}, "1 value for each voxel"),
        ({"pipeline": "gmm", "field": "none", "field_sampler": "krylov"}, "no sampler to choose"),
        ({"pipeline": "gmm", "labels": field["labels"], "classes": 2}, "3 different labels"),
        ({"pipeline": "gmm", "labels": field["scan"]}, "not whole numbers"),
    ]:
        with pytest.raises(InputError, match=cause):
            gmrfseg.fit(field["scan"], **options)


@pytest.mark.slow
def test_a_thz_slide_from_the_command_line(command, tmp_path):
    command("simulate", "thz", "-o", "in", "--shape", "60x70x256")
    assert "gmm pipeline" in command("fit", "in/scan.thz", "--warmup", 10, "--draws", 20).stderr
    folder = tmp_path / "scan_gmrfseg"
    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["settings"]["feature"], summary["settings"]["field"]) == ("max", "car")
    assert nib.load(folder / "dseg.nii.gz").header.get_zooms() == pytest.approx((0.2, 0.2, 1))
    assert agreement(folder / "mask.nii.gz", tmp_path / "in/mask.nii.gz") > 0.99
    assert "credible band" in (folder / "report.html").read_text()
    scores = command("evaluate", folder, "--truth", "in/labels.nii.gz", "--json").stdout
    assert json.loads(scores)["accuracy"] > 0.96
    assert command("export", folder / "posterior.h5").exit_code == 0


@pytest.mark.parametrize("supervised", [False, True])
@pytest.mark.slow
def test_on_indian_pines_the_field_beats_the_plain_mixture(public_data, supervised):
    """A quarter of the image, for speed; the benchmark has all of it."""
    cube, truth = (
        nib.load(public_data / f"indian_pines/{n}.nii.gz").slicer[:72, :72]
        for n in ("cube", "labels")
    )
    labels = data(truth)
    given = labels * (np.random.default_rng(0).random(labels.shape) < 0.05)
    options = (
        {"labels": like(truth, given)} if supervised else {"classes": len(np.unique(labels)) - 1}
    )
    rest = (labels > 0) & (given == 0)

    def accuracy(field, seed):
        fit = gmm(cube, mask=truth, feature="pca:5", field=field, seed=seed, **options)
        return score(data(fit.probseg)[rest].T, labels[rest])["accuracy"]

    # With no labels, each seed finds another mode.
    seeds = range(1 if supervised else 3)
    assert np.mean([accuracy("car", seed) - accuracy("none", seed) for seed in seeds]) > 0
