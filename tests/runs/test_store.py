import shutil
import signal
from pathlib import Path

import arviz
import h5py
import numpy as np
import pytest
import xarray

import gmrfseg
from gmrfseg import InputError
from gmrfseg.inference.mcmc import model
from gmrfseg.runs import store
from tests.helpers import data, like, outputs_in, quick_fit

STORED = Path(__file__).parents[1] / "data"


def stop_at(step):
    def progress(phase, done, planned):
        if done >= step:
            signal.raise_signal(signal.SIGTERM)

    return progress


def unpacked_size(path):
    sizes = []
    with h5py.File(path) as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    return sum(sizes)


def assert_same(first, second):
    assert first.summary["parameters"] == second.summary["parameters"]
    assert list(first.images) == list(second.images)
    for name in first.images:
        np.testing.assert_array_equal(data(first.images[name]), data(second.images[name]))


@pytest.mark.parametrize("step", [10, 20, 40])
def test_an_interrupted_run_resumes_to_the_result_of_an_unbroken_one(field, tmp_path, step):
    options = {"warmup": 25, "draws": 50}
    with pytest.raises(KeyboardInterrupt):
        quick_fit(field["scan"], output=tmp_path, progress=stop_at(step), **options)
    assert list(outputs_in(tmp_path)) == ["posterior.h5"]
    steps = []
    resumed = quick_fit(
        field["scan"],
        output=tmp_path,
        resume=True,
        progress=lambda _, done, __: steps.append(done),
        **options,
    )
    assert steps[0] > step
    assert_same(resumed, quick_fit(field["scan"], **options))


@pytest.mark.slow
def test_a_finished_run_can_be_extended(field, tmp_path):
    quick_fit(field["scan"], output=tmp_path, draws=13)
    extended = quick_fit(field["scan"], output=tmp_path, draws=35, resume=True, threads=2)
    assert_same(extended, quick_fit(field["scan"], draws=35))


@pytest.mark.slow
def test_a_large_run_is_rounded_as_stated_and_still_resumes_exactly(tmp_path, monkeypatch):
    scan = gmrfseg.simulate("brain", shape=(68, 80, 68))["scan"]
    quick_fit(scan, output=tmp_path, draws=13)
    rounded = quick_fit(scan, output=tmp_path, draws=35, resume=True, threads=2)
    assert_same(rounded, quick_fit(scan, draws=35))
    for name in ("probseg", "pve"):
        assert set(np.unique(data(rounded.images[name]).sum(axis=3))) == {0, 1}
    with xarray.open_dataset(tmp_path / "posterior.h5", group="moments/chain0/fraction") as chain:
        assert np.allclose(chain["mean"].sum("class"), 1, atol=1e-3)

    monkeypatch.setattr(model, "_MANY_SITES", 10**9)
    exact = quick_fit(scan, output=tmp_path / "exact", draws=35)
    assert exact.summary["parameters"] == rounded.summary["parameters"]
    for name, limit in {"probseg": 1e-3, "pve": 1e-3, "probsd": 1e-3, "bias": 3e-4}.items():
        assert 0 < np.abs(data(exact.images[name]) - data(rounded.images[name])).max() < limit
    assert np.abs(data(exact.entropy) - data(rounded.entropy)).max() < 0.01
    small, large = (
        sum(p.stat().st_size for p in f.glob("*.*")) for f in (tmp_path, tmp_path / "exact")
    )
    assert small < 0.6 * large


def test_resuming_with_other_settings_or_data_is_refused(field, tmp_path):
    quick_fit(field["scan"], output=tmp_path)
    before = (tmp_path / "posterior.h5").read_bytes()
    with pytest.raises(InputError, match="seed = 0, not 1"):
        quick_fit(field["scan"], output=tmp_path, resume=True, seed=1)
    with pytest.raises(InputError, match="other images"):
        quick_fit(like(field["scan"], 2 * data(field["scan"])), output=tmp_path, resume=True)
    assert (tmp_path / "posterior.h5").read_bytes() == before


def test_a_partial_run_exports_once_it_has_draws(field, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        quick_fit(field["scan"], output=tmp_path, warmup=20, draws=99, progress=stop_at(10))
    with pytest.raises(InputError, match="no draws"):
        gmrfseg.export(tmp_path / "posterior.h5")
    with pytest.raises(KeyboardInterrupt):
        quick_fit(
            field["scan"], output=tmp_path, warmup=20, draws=99, progress=stop_at(30), resume=True
        )
    summary = gmrfseg.export(tmp_path / "posterior.h5").summary
    assert (summary["complete"], summary["draws"]) == (False, 20)
    assert "partial" in summary["warnings"][0]


def test_a_failed_save_keeps_the_last_good_file(field, tmp_path, monkeypatch):
    def full_disk(*arguments):
        raise OSError(28, "No space left on device")

    quick_fit(field["scan"], output=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(store._Writer, "_chain", full_disk)
    with pytest.raises(OSError, match="No space"):
        quick_fit(field["scan"], output=tmp_path, overwrite=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_arviz_opens_the_traces(field, tmp_path):
    result = quick_fit(field["scan"], output=tmp_path)
    mu = arviz.from_netcdf(tmp_path / "posterior.h5").posterior["mu"]
    assert dict(mu.sizes) == {"chain": 2, "draw": 20, "class": 3}
    assert mu.sel({"class": 2}).mean() == pytest.approx(
        result.summary["parameters"]["mu[2]"]["mean"]
    )


@pytest.mark.slow
def test_maps_take_no_more_room_with_more_draws(brain, tmp_path):
    for draws in (5, 50):
        quick_fit(brain["scan"], output=tmp_path / str(draws), draws=draws)
    few, many = (unpacked_size(tmp_path / name / "posterior.h5") for name in ("5", "50"))
    assert many < 1.02 * few


@pytest.mark.parametrize("version", range(1, store.FORMAT.version + 1))
def test_a_file_of_each_format_version_opens_whole(version, tmp_path):
    """These files are never regenerated: they stand for what users have stored."""
    result = gmrfseg.export(STORED / f"posterior-v{version}.h5", output=tmp_path)
    with np.load(STORED / f"posterior-v{version}-maps.npz") as expected:
        assert set(expected) <= set(result.images)
        for name in expected:
            np.testing.assert_allclose(
                data(tmp_path / f"{name}.nii.gz"), expected[name], atol=1e-5, rtol=1e-5
            )
    assert result.summary["classes"] == ["CSF", "GM", "WM"]
    assert result.summary["parameters"]["mu[3,1]"]["mean"] == pytest.approx(125, abs=5)


def test_foreign_damaged_and_future_files_are_refused(tmp_path):
    path = tmp_path / "posterior.h5"
    with pytest.raises(InputError, match="does not exist"):
        gmrfseg.export(path)
    h5py.File(path, "w").close()
    with pytest.raises(InputError, match="no gmrfseg posterior"):
        gmrfseg.export(path)
    path.write_bytes((STORED / "posterior-v1.h5").read_bytes()[:9000])
    with pytest.raises(InputError, match="cut off"):
        gmrfseg.export(path)
    shutil.copyfile(STORED / "posterior-v1.h5", path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = store.FORMAT.version + 1
    with pytest.raises(InputError, match="upgrade gmrfseg"):
        gmrfseg.export(path)
