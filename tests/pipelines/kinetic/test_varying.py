"""Rates that vary within clusters, under blur and shared noise; and regions."""

import csv

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

import gmrfseg
from gmrfseg.inference.lattice import Lattice, holed_ellipsoid
from gmrfseg.pipelines.kinetic.checks import CHECKS
from gmrfseg.pipelines.kinetic.outputs import KineticOutputs
from gmrfseg.pipelines.kinetic.varying.boxes import along_axes
from gmrfseg.pipelines.kinetic.varying.labels import Neighbours, sweep_labels
from gmrfseg.pipelines.kinetic.varying.noise import Noise
from gmrfseg.pipelines.kinetic.varying.scanner import Scanner
from gmrfseg.runs.store import read_posterior
from tests.helpers import data, like, quick_fit
from tests.pets import DURATIONS, RATES, curves, write_pet

SHAPE, VOXEL, FWHM = (44, 40, 1), 2.0, 4.5


def smooth(values, fwhm):
    return ndimage.gaussian_filter(values, fwhm / 2.355 / VOXEL, axes=(0, 1))


def codes(result):
    return {finding["code"] for finding in result.summary["findings"]}


@pytest.fixture(scope="module")
def slab(tmp_path_factory):
    """A bright ring in a dimmer disc. Rates vary by 12% within each."""
    rng, scan = np.random.default_rng(0), write_pet(tmp_path_factory.mktemp("slab"))
    radius = np.hypot(*(np.indices(SHAPE)[:2] - np.array([21.5, 19.5])[:, None, None, None]))
    labels = np.select([np.abs(radius - 10) < 2.5, radius < 17], [2, 1])
    fields = smooth(rng.standard_normal((*SHAPE, 2)), 20)
    rates = np.array([[1, 1], [0.15, 0.1], [0.4, 0.07]])[labels] * np.exp(
        0.12 * fields / fields.std()
    )
    sharp = curves(rates=rates.reshape(-1, 2)).reshape(*SHAPE, -1) * (labels > 0)[..., None]
    noise = smooth(rng.standard_normal(sharp.shape), 3.5)
    noise *= 0.03 * sharp.max() * np.sqrt(DURATIONS.max() / DURATIONS) / noise.std()
    nib.save(nib.Nifti1Image(smooth(sharp, FWHM) + noise, np.diag([VOXEL] * 3 + [1])), scan)
    return scan, labels, {"K1": rates[..., 0], "VT": rates[..., 0] / rates[..., 1]}


@pytest.fixture(scope="module")
def corrected(slab):
    scan, labels, _ = slab
    regions = like(nib.load(scan), (10 * labels).astype(np.int16))
    return gmrfseg.fit(scan, fwhm=FWHM, regions=regions, output=scan.parent / "out", threads=1)


def test_with_the_blur_known_the_intervals_cover_the_sharp_rates(slab, corrected):
    _, labels, truth = slab
    assert corrected.summary["quality"] == "good"
    assert len(corrected.summary["classes"]) <= 4
    for name, true in truth.items():
        errors = (data(corrected.images[name]) - true)[labels > 0]
        sds = data(corrected.images[f"{name}_sd"])[labels > 0]
        assert np.mean(np.abs(errors) < 1.96 * sds) > 0.88
        assert np.median(np.abs(errors) / sds) > 0.3
        assert np.median(np.abs(errors) / true[labels > 0]) < 0.04


def test_without_it_a_thin_ring_is_understated_and_the_run_says_so(slab, corrected):
    scan, labels, truth = slab
    blurred = quick_fit(scan)
    shares = [
        np.mean((data(r.images["K1"]) / truth["K1"])[labels == 2]) for r in (blurred, corrected)
    ]
    assert shares[0] < 0.93 < 0.97 < shares[1] < 1.03
    assert "blur_uncorrected" in codes(blurred) - codes(corrected)


def test_regions_have_the_means_of_the_maps_with_intervals(slab, corrected, tmp_path):
    scan, labels, truth = slab
    with (scan.parent / "out/regions.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert [(row["index"], row["name"]) for row in rows] == [
        ("10", "region 10"),
        ("20", "region 20"),
    ]
    for label, row in enumerate(rows, 1):
        assert int(row["voxels"]) == np.sum(labels == label)
        in_map = data(corrected.images["VT"])[labels == label].mean()
        assert float(row["VT_q025"]) < in_map < float(row["VT_q975"])
        assert float(row["VT"]) == pytest.approx(truth["VT"][labels == label].mean(), rel=0.04)
    assert (
        gmrfseg.export(scan.parent / "out/posterior.h5", output=tmp_path).tables == corrected.tables
    )
    assert "region 20" in (tmp_path / "report.html").read_text()


def test_convergence_is_judged_on_the_maps(corrected):
    parameters = corrected.summary["parameters"]
    judged = {name for name, p in parameters.items() if not p.keys() & {"held", "unjudged"}}
    assert judged == {"K1_probe", "k2_probe", "VT_probe"}


@pytest.mark.parametrize("words", ["maps of VT", "values of VT in region 20"])
def test_chains_that_disagree_on_a_map_or_a_region_are_doubted(slab, corrected, words):
    posterior = read_posterior(slab[0].parent / "out/posterior.h5")
    if "maps" in words:
        posterior.chains[0].moments["VT"].mean[:] *= 1.2
    else:
        for draw in posterior.chains[0].traces["VT_region"]:
            draw[1] *= 1.3
    (found,) = [
        f for check in CHECKS for f in check(KineticOutputs(posterior)) if f.level == "doubt"
    ]
    assert found.code == "chains_disagree"
    assert words in found.message


@pytest.mark.parametrize(
    ("sidecar", "options", "fwhm"),
    [
        ({"ReconFilterType": "Gaussian", "ReconFilterSize": 1.5}, {}, 1.5),
        ({"ReconFilterType": ["gaussian"], "ReconFilterSize": [1.5]}, {"fwhm": 0}, 0),
        ({"ReconFilterType": ["Shepp 0.5", "All-pass"], "ReconFilterSize": [2.5, 2]}, {}, None),
    ],
)
def test_the_sidecars_gaussian_filter_is_the_default_blur(tmp_path, sidecar, options, fwhm):
    result = quick_fit(write_pet(tmp_path, **sidecar), classes=4, **options)
    assert result.summary["settings"]["fwhm"] == fwhm
    assert ("blur_from_sidecar" in codes(result)) == bool(fwhm)


def test_a_reference_is_named_from_the_structures_of_a_finer_scan(tmp_path):
    scan = write_pet(tmp_path, curves(rates=[[0.3, 0.2], [0.3, 0.2], [0.36, 0.06]]), 0.02, False)
    fine = np.repeat(np.int16([8, 47, 12]), 16)[:, None, None] * np.ones((1, 16, 8), np.int16)
    affine = nib.affines.from_matvec(np.eye(3), [-0.5] * 3)
    nib.save(nib.Nifti1Image(fine, affine), regions := tmp_path / "structures.nii.gz")
    names = "index\tname\n8\tLeft-Cerebellum\n47\tRight-Cerebellum\n12\t<b>Putamen\n"
    (tmp_path / "structures.tsv").write_text(names)
    with pytest.raises(gmrfseg.InputError, match="--resample"):
        quick_fit(scan, regions=regions, reference_region="cerebellum")
    with pytest.raises(gmrfseg.InputError, match=r"no region pons; .* 8 \(Left-Cerebellum\)"):
        quick_fit(scan, regions=regions, reference_region=["8", "pons"], resample=True)
    result = quick_fit(
        scan, regions=regions, reference_region="cerebellum", resample=True, output=tmp_path / "out"
    )
    found = {row["name"]: row["BPND"] for row in result.tables["regions"]}
    assert found == pytest.approx(
        {"Left-Cerebellum": 0, "Right-Cerebellum": 0, "<b>Putamen": 3}, abs=0.1
    )
    assert "<b>Putamen" not in (tmp_path / "out/report.html").read_text()


def test_a_model_that_does_not_suit_mixes_no_labels_under_blur(tmp_path):
    rates = [[0.3, 0.25, 0.05, 0.05], [0.06, 0.03, 1e-3, 1], [0.35, 0.25, 1e-3, 1]]
    result = quick_fit(write_pet(tmp_path, curves("2tcm", rates), 0.02), fwhm=2.2)
    inner = data(result.dseg)[1:7]
    assert (inner == inner.flat[0]).all()


def test_a_region_unlike_its_cluster_gets_an_interval_that_holds_its_own_rate(tmp_path):
    scan = write_pet(tmp_path, curves(rates=[[0.3, 0.1], [0.3, 0.085], [0.3, 0.1]]), 0.5)
    image = nib.load(scan)
    result = quick_fit(
        scan, classes=2, regions=like(image, np.indices(image.shape[:3], np.int16)[0] // 8 + 1)
    )
    for row, truth in zip(result.tables["regions"], (3, 0.3 / 0.085, 3), strict=True):
        assert row["VT_q025"] < truth < row["VT_q975"]


def test_uniform_clusters_have_one_rate_each(tmp_path):
    result = quick_fit(write_pet(tmp_path), uniform_clusters=True)
    k1 = data(result.images["K1"]).reshape(3, -1)
    assert k1.mean(axis=1) == pytest.approx(RATES[:, 0], rel=0.03)
    assert np.ptp(k1, axis=1).max() < 1e-4


@pytest.mark.parametrize("fwhm", [0, 3, 5])
def test_the_noise_is_measured_beside_a_smooth_signal(fwhm):
    rng, shape, sds = np.random.default_rng(0), (40, 40, 12), np.linspace(1, 3, 12)
    noise = smooth(rng.standard_normal((*shape, 12)), fwhm)
    correlation = np.mean(noise[1:] * noise[:-1]) / noise.var()
    labels = (1 + (np.indices(shape)[2] >= 6)).astype(np.uint8)
    scan = noise / noise.std() * sds * labels[..., None] + 50 * smooth(rng.random((*shape, 1)), 6)
    lattice = Lattice.from_mask(np.ones(shape, bool))
    found = Noise.measure(
        lattice, lattice.gather(scan), lattice.gather(labels), np.ones(12), 1e-3,
        lambda sds: (1 / sds / np.linalg.norm(1 / sds))[None],
    )  # fmt: skip
    assert found.correlations == pytest.approx([correlation, correlation, 0], abs=0.04)
    np.testing.assert_allclose(
        np.outer(found.frame_sds, found.site_sds), np.outer(sds, lattice.gather(labels)), rtol=0.1
    )


def test_a_sweep_in_3d_keeps_its_misfits_up_to_date():
    rng, lattice = (
        np.random.default_rng(0),
        Lattice.from_mask(holed_ellipsoid((9, 8, 7)), (1, 1.5, 2)),
    )
    sizes = rng.uniform(0.7, 1.3, lattice.size)
    scanner = Scanner.of(lattice, 3.0, Noise(np.ones(2), sizes, np.array([0.5, 0.3, 0.2])))
    levels, labels = rng.normal(size=(3, 1, 2)).astype("f4"), np.zeros(lattice.size, np.uint8)

    def misfits():
        sharp = np.array([lattice.box_of(each[labels]) for each in levels[:, 0].T])
        return np.moveaxis(scanner.weighted(-along_axes(scanner.matrices, sharp)), 0, -1).ravel()

    kept, chances = misfits(), np.empty((lattice.size, 3), np.float32)
    sweep_labels(
        labels, lattice.to_box(labels, 3).ravel(), Neighbours(lattice.positions, lattice.offsets,
        np.zeros(3)), levels, np.zeros((0, 0), np.float32), kept, scanner.optics,
        rng.random(lattice.size, "f4"), chances,
    )  # fmt: skip
    assert np.count_nonzero(labels) > 50
    np.testing.assert_allclose(kept, misfits(), atol=1e-5)
    point = lattice.box_of((np.arange(lattice.size) == 40).astype(np.float32))[None]
    spread = scanner.blurred(point)
    assert np.sum(spread * scanner.weighted(spread)) == pytest.approx(
        scanner.site_precisions[40], 1e-4
    )


def test_activity_beyond_the_mask_is_not_taken_for_the_edges_own():
    mask = np.indices((20, 6, 6))[0] < 10
    lattice = Lattice.from_mask(mask)
    scanner = Scanner.of(lattice, 2.5, Noise(np.ones(1), np.ones(lattice.size), np.zeros(3)))
    image, spill = (
        ndimage.gaussian_filter(np.float32(x), 2.5 / 2.355) for x in (1 + 3 * ~mask, 4 * ~mask)
    )
    np.testing.assert_allclose(scanner.spill(image, mask)[mask], spill[mask], atol=0.12)
