import json
import shutil
from itertools import islice

import nibabel as nib
import numpy as np
import pytest

import gmrfseg
from benchmarks import painting
from gmrfseg.base.findings import warnings_among
from gmrfseg.io.pet.blood import read_blood
from gmrfseg.io.pet.sidecar import blood_beside
from gmrfseg.io.pet.timing import read_timing
from gmrfseg.io.read import read_scan
from gmrfseg.pipelines.kinetic.kinetics.compartments import Compartments
from gmrfseg.pipelines.kinetic.kinetics.curves import Curve, Frames
from gmrfseg.pipelines.kinetic.tracer import Tracer
from tests.helpers import image
from tests.pets import RATES


@pytest.mark.slow
def test_osipi_gives_back_ktrans_and_ve(public_data, tmp_path):
    assert np.abs(painting.dce_errors(public_data, tmp_path)).max() < 0.05


@pytest.mark.parametrize("source", [painting.pbr28, painting.ds004869])
@pytest.mark.parametrize("tissues", [1, 2])
@pytest.mark.slow
def test_vt_agrees_with_least_squares(public_data, tmp_path, source, tissues):
    for regions in islice(source(public_data, tmp_path), 2):
        assert np.abs(painting.vt_errors(regions, tissues, noise=0.03)).max() < 0.05


def test_known_rates_under_real_blood_in_other_units(public_data, tmp_path):
    real = next(painting.ds004869(public_data, tmp_path))
    frames, plasma = Frames(real.starts / 60, real.ends / 60), Curve(real.times / 60, real.plasma)
    curves = Compartments("1tcm", frames, plasma, None, {}).curves(np.log(RATES))
    folder = shutil.copytree(real.options["frames"].parent, tmp_path / "pet")
    nib.save(painting.paint(curves, frames.durations, 0.1), folder / f"{real.name}_pet.nii.gz")
    result = gmrfseg.fit(folder / f"{real.name}_pet.nii.gz")
    for name, truth in zip(("K1", "k2"), RATES.T, strict=True):
        assert painting.by_region(result, name) == pytest.approx(truth, rel=0.06)


def test_every_public_sidecar_and_blood_file_reads(public_data, tmp_path):
    """Three sidecars give end times as durations, and one gives kBq/mL as Bq/mL."""
    tables, warnings = set(), []
    for sidecar in sorted(public_data.glob("pet_*/**/*_pet.json")):
        starts = json.loads(sidecar.read_text())["FrameTimesStart"]
        timing = read_timing(read_scan(image(np.ones((2, 2, 2, len(starts))))), sidecar)
        assert timing.starts.tolist() == starts
        assert timing.ends[:-1] == pytest.approx(starts[1:])
        assert 0 < timing.ends[-1] - starts[-1] <= 600
        tracer, paths = Tracer(timing), blood_beside(sidecar.with_suffix(".nii.gz"))
        assert (tracer.decay_factors() == 1).all()
        if paths:
            samples = [each for path in paths for each in read_blood(path)[0]]
            plasma, _ = tracer.from_blood(samples, None, np.full(len(starts), 8000.0))
            manual = np.genfromtxt(paths[-1], names=True, delimiter="\t")
            expected = manual["plasma_radioactivity"] * manual["metabolite_parent_fraction"]
            measured = (manual["time"] > 0) & np.isfinite(expected)
            scale = 1 if "pet003" in sidecar.parts else 1000
            assert plasma.at(manual["time"][measured]) == pytest.approx(scale * expected[measured])
        tables |= set(paths)
        warnings += warnings_among(timing.findings + tracer.findings)
    assert tables == set(public_data.glob("pet_*/**/*_blood.tsv"))
    assert sum("taken as end times" in warning for warning in warnings) == 3
    assert sum("off by 1,000" in warning for warning in warnings) == 1


@pytest.mark.parametrize("suffix", [".v", ".v.gz"])
def test_ecat_has_its_own_frame_times(public_data, suffix):
    path = public_data / "formats/ecat/synthetic_ecat_integer_16x16x16x4.v"
    scan, reference = read_scan(path.with_suffix(suffix)), nib.ecat.load(path)
    assert np.allclose(scan.data, reference.get_fdata())
    headers = reference.get_subheaders().subheaders
    assert scan.pet.starts.tolist() == [h["frame_start_time"] / 1000 for h in headers]
    assert scan.pet.durations.tolist() == [h["frame_duration"] / 1000 for h in headers]
    assert scan.pet.unit == "Bq/ml"
    assert read_timing(scan, None).ends.tolist() == [10, 20, 30, 40]
    pool = nib.Nifti1Image((np.indices((16, 16, 16))[0] < 2).astype(np.uint8), reference.affine)
    result = gmrfseg.fit(scan.path, blood_pool=pool, classes=2, warmup=1, draws=1)
    assert result.summary["pipeline"] == "kinetic"
