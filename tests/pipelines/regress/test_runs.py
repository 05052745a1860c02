"""Manifests and formulas, what is refused, and the files of a run."""

import gzip
import json
from pathlib import Path

import h5py
import nibabel as nib
import numpy as np
import pytest

import gmrfseg
from benchmarks.effects import observe, save, write_cohort
from tests.helpers import QUICK, data, means, outputs_in, warned

SHAPE, AGES = (9, 8, 7), np.array([21, 64, 35, 48, 52, 29, 71, 43, 58, 33, 67, 40.5])
COLUMNS = {"age": AGES, "sex": list("ffmmfmfmmffm"), "group": ["control", "ms"] * 6}
FORMULA = "image ~ age + sex + group + age:group"


def write(folder, family="gaussian", **more):
    """Age has an effect of 0.02, and of 0.05 in patients."""
    eta = np.multiply.outer((AGES - 50) * np.tile([0.02, 0.05], 6), np.ones(SHAPE))
    return write_cohort(folder, observe(family, eta, np.random.default_rng(0)), **COLUMNS | more)


@pytest.fixture
def manifest(tmp_path):
    return write(tmp_path)


def quick(manifest, formula=FORMULA, **options):
    return gmrfseg.regress(manifest, formula=formula, **QUICK | options)


def rewrite(manifest, old, new):
    assert old in manifest.read_text()
    manifest.write_text(manifest.read_text().replace(old, new, 1))


@pytest.mark.slow
def test_the_command_writes_each_term_and_export_rebuilds_it(command, manifest, tmp_path):
    run = command("regress", manifest, "--formula", FORMULA)
    assert run.exit_code == 0, run.output
    assert "age:group[T.ms]" in run.stdout
    folder = tmp_path / "cohort_gmrfseg"
    terms = ["Intercept", "age", "sex", "group", "age_x_group"]
    maps = [
        "mask",
        "noise",
        *(f"{t}_{kind}" for t in terms for kind in ("mean", "sd", "ppos", "fdr")),
    ]
    assert sorted(outputs_in(folder)) == sorted(
        [f"{name}.nii.gz" for name in maps]
        + ["posterior.h5", "report.html", "summary.json", "terms.tsv", "clusters.tsv"]
    )
    levels = [data(folder / f"{term}_mean.nii.gz").mean() for term in terms]
    assert levels == pytest.approx([-1, 0.02, 0, -1.5, 0.03], rel=0.15, abs=0.06)
    assert levels[1::3] == pytest.approx([0.02, 0.03], abs=0.004)
    assert json.loads((folder / "summary.json").read_text())["converged"]
    assert command("export", folder / "posterior.h5", "-o", "again").exit_code == 0
    for name in set(outputs_in(folder)) - {"posterior.h5"}:
        assert (tmp_path / "again" / name).read_bytes() == (folder / name).read_bytes(), name
    assert command("evaluate", folder, "--truth", folder / "mask.nii.gz").exit_code == 2


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.slow
def test_threads_and_resuming_do_not_change_the_result(family, tmp_path, monkeypatch):
    monkeypatch.setattr("gmrfseg.machine.threads._FEW_SITES", 0)
    manifest, options = write(tmp_path, family), {"family": family, "output": tmp_path / "out"}
    whole = quick(manifest, family=family, threads=4)
    quick(manifest, draws=7, **options)
    resumed = quick(manifest, resume=True, **options)
    assert np.array_equal(data(whole.images["age_sd"]), data(resumed.images["age_sd"]))
    rewrite(manifest, "\t64", "\t65")
    with pytest.raises(gmrfseg.InputError, match="resume"):
        quick(manifest, resume=True, **options)


@pytest.mark.slow
def test_overwriting_removes_the_maps_of_dropped_terms(manifest, tmp_path):
    quick(manifest, output=tmp_path / "out")
    quick(manifest, "image ~ age", output=tmp_path / "out", overwrite=True)
    assert sorted(p.name for p in (tmp_path / "out").glob("*_sd*")) == [
        "Intercept_sd.nii.gz",
        "age_sd.nii.gz",
    ]


def test_a_covariates_zero_and_unit_and_a_scans_axes_do_not_matter(manifest, tmp_path):
    plain = quick(manifest, "image ~ age * group")
    flipped = nib.load(tmp_path / "scan3.nii", mmap=False).as_reoriented([[1, -1], [0, 1], [2, -1]])
    nib.save(flipped, tmp_path / "scan3.nii")
    moved = quick(manifest, "image ~ I(age * 12 - 9000) * C(group, Treatment('ms'))")
    found = moved.images[moved.tables["terms"][3]["term"] + "_mean"]
    expected, sd = (data(plain.images[f"age_x_group_{kind}"]) for kind in ("mean", "sd"))
    assert np.abs(-12 * data(found) - expected).mean() < 0.5 * sd.mean()


@pytest.mark.slow
def test_a_table_from_a_spreadsheet_gives_the_same_maps(manifest):
    clean = quick(manifest)
    text = (
        manifest.read_text().replace("\t", ";").replace("40.5", "40,5").replace(";f;", "; F ;", 1)
    )
    manifest.write_text(
        text.replace("age", "Age (years)").replace("imAge (years)", "Image"), "utf-16"
    )
    assert np.array_equal(data(quick(manifest).images["sex_mean"]), data(clean.images["sex_mean"]))


def test_a_level_is_one_however_it_is_typed_and_a_doubtful_one_is_named(tmp_path):
    sites = ["Orléans", "ORLE\u0301ANS", "Bern", "Bern"] * 3
    result = quick(write(tmp_path, site=sites), "image ~ site")
    assert [row["column"] for row in result.tables["terms"]] == ["Intercept", "site[T.Orléans]"]
    assert not warned(result, "spelling")
    assert not warned(result, "UTF-8")
    manifest = write(tmp_path, site=["Bern", "Bren"] + ["Bern", "Orléans"] * 5)
    manifest.write_text(manifest.read_text(), "cp1252")
    result = quick(manifest, "image ~ site")
    assert warned(result, "row 2 (line 3) has 'Bren' for site")
    assert warned(result, "read as 'Orléans'")


@pytest.mark.slow
@pytest.mark.parametrize(("moved", "told"), [("kappa", True), ("level", False)])
def test_drifting_smoothness_is_told_apart_from_drifting_maps(moved, told, manifest, tmp_path):
    stored = tmp_path / "out/posterior.h5"
    result = gmrfseg.regress(manifest, formula="image ~ 1", output=stored.parent)
    assert not warned(result, "drifts")
    with h5py.File(stored, "r+") as file:
        file[f"posterior/{moved}"][0] += 100 * np.ptp(file[f"posterior/{moved}"])
        first, second = (file[f"moments/chain{chain}/effect/mean"] for chain in range(2))
        first[:] = second[:] + data(result.images["Intercept_sd"]).mean() / 4
    result = gmrfseg.export(stored)
    assert warned(result, "not converged")
    assert warned(result, "by at most 0.25 of its SD") == told


def test_a_manifests_text_stays_text(tmp_path):
    ran = tmp_path / "ran"
    levels = ["a", f"open('{ran}','w')", "<script>", "=1+1/../x"]
    result = quick(write(tmp_path, site=levels * 3), "image ~ site", output=tmp_path / "out")
    assert len(means(result, "level")) == len(list((tmp_path / "out").glob("*_mean.nii.gz"))) == 4
    assert "<script>" not in (tmp_path / "out/report.html").read_text()
    assert not ran.exists()


def test_voxels_that_some_scan_lacks_are_left_out_with_a_warning(manifest, tmp_path):
    values = data(tmp_path / "scan2.nii").copy()
    values[0, 0, :3] = np.nan
    save(tmp_path / "scan2.nii", values)
    result = quick(manifest)
    assert warned(result, "3 voxels are NaN")
    assert np.array_equal(data(result.mask) == 0, np.isnan(values))
    assert all(np.isfinite(data(image)).all() for image in result.images.values())


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("image ~ weight", {}, "no column named weight"),
        ("scan ~ age", {}, "scan"),
        ("age + sex", {}, "before ~"),
        ("image ~ age +", {}, "cannot be read"),
        ("image ~ 0", {}, "no intercept or term"),
        ("image ~ age + I(2 * age - 1)", {}, r"I\(2 \* age - 1\) is collinear with Intercept, age"),
        ("image ~ C(age) + sex", {}, "collinear in 12 rows"),
        ("image ~ C(age)", {}, "as many rows as coefficients"),
        ("image ~ log(age - 21)", {}, r"row 1\b.*not finite"),
        ("image ~ open('x', 'w')", {}, "not allowed"),
        ("image ~ I(age.mean())", {}, "not allowed"),
        ("image ~ s(image)", {}, "needs --family"),
        ("image ~ age", {"family": "binomial"}, r"row 1\b.*binary mask"),
        ("image ~ age", {"family": "poisson"}, r"row 1\b.*give counts"),
        ("image ~ age", {"family": "poisson", "time": "age"}, "leave out --time"),
        ("image ~ age", {"subject": "sex"}, "--time"),
    ],
)
def test_a_bad_formula_or_option_is_refused(formula, options, message, manifest, tmp_path):
    with pytest.raises(gmrfseg.InputError, match=message):
        quick(manifest, formula, output=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("35.0", "", "no value for age"),
        ("35.0\tm", "35.0\tn/a", "no value for sex"),
        ("35.0", "3S", "3S"),
        ("scan2.nii", "absent.nii", "does not exist"),
        ("scan2.nii", "shifted.nii", "grid"),
    ],
)
def test_a_bad_row_is_named(old, new, message, manifest, tmp_path):
    shifted = nib.Nifti1Image(
        data(tmp_path / "scan2.nii"), nib.affines.from_matvec(np.eye(3), [2, 0, 0])
    )
    nib.save(shifted, tmp_path / "shifted.nii")
    rewrite(manifest, old, new)
    with pytest.raises(gmrfseg.InputError, match=rf"row 3\b.*{message}"):
        quick(manifest, output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_stored_run_of_format_version_1_opens_whole(family, tmp_path):
    stored = Path(__file__).parents[2] / "data" / f"regress-{family}-posterior-v1.h5.gz"
    (tmp_path / "posterior.h5").write_bytes(gzip.decompress(stored.read_bytes()))
    result = gmrfseg.export(tmp_path / "posterior.h5")
    assert data(result.images["age_mean"]).mean() == pytest.approx(0.03, abs=0.01)
    assert ("splines" in result.tables) == (family == "poisson")
    assert "Clearly positive" in (tmp_path / "report.html").read_text()
