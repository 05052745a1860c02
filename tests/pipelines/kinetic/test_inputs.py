"""Timing, blood, units and decay, as people have them."""

import json

import nibabel as nib
import numpy as np
import pytest

import gmrfseg
from benchmarks.painting import by_region, write_columns
from gmrfseg.base.findings import warnings_among
from gmrfseg.io.pet.blood import read_blood
from gmrfseg.io.pet.sidecar import blood_beside
from gmrfseg.io.pet.timing import read_timing
from gmrfseg.io.pet.units import becquerels_in, half_life
from gmrfseg.io.read import read_scan
from gmrfseg.pipelines.kinetic.tracer import Tracer
from tests.helpers import data, like, quick_fit, warned
from tests.pets import DURATIONS, PLASMA, RATES, STARTS, TIMES, curves, write_pet


def k1(result):
    return by_region(result, "K1") / RATES[:, 0]


def noted(result, words):
    return any(words in note for note in result.summary["notes"])


def input_of(folder, *tables):
    """The input and whole blood in kBq/mL, and the warnings, for tables given as columns."""
    tracer = Tracer(read_timing(read_scan(write_pet(folder, blood=False, Units=None)), None))
    paths = [write_columns(folder / f"{i}.tsv", **table) for i, table in enumerate(tables)]
    samples = [each for path in paths for each in read_blood(path)[0]]
    found = tracer.from_blood(samples, None, curves()[0] / 1000)
    return *found, " ".join(warnings_among(tracer.findings))


@pytest.mark.parametrize(
    ("unit", "value"),
    [("Bq/ml", 1), ("kBq/cc", 1e3), ("MBq / mL", 1e6), ("nCi/cc", 37), ("BQML", 1), ("SUV", None)],
)
def test_units_of_activity(unit, value):
    assert becquerels_in(unit) == (value and pytest.approx(value))


def test_names_of_radionuclides():
    assert {half_life(name) for name in ("C11", "11C", "[11C]", "c-11", "^11^Carbon")} == {
        20.364 * 60
    }
    assert half_life("Cu-64") != half_life("Cu62")
    assert half_life(None) is None


def test_plain_tables_with_units_in_their_headings(tmp_path):
    scan = write_pet(tmp_path, blood=False, FrameTimesStart=None, FrameDuration=None)
    frames = write_columns(
        tmp_path / "f.txt", **{"Start (min)": STARTS / 60, "End": (STARTS + DURATIONS) / 60}
    )
    blood = write_columns(tmp_path / "b.csv", **{"Time [min]": TIMES / 60, "AIF (kBq/mL)": PLASMA})
    blood.write_text(blood.read_text().replace("\t", ";").replace(".", ","), "utf-16")
    assert k1(quick_fit(scan, frames=frames, blood=blood)) == pytest.approx(1, abs=0.03)


def test_without_units_the_assumption_is_stated_and_an_implausible_k1_warned_of(tmp_path):
    result = quick_fit(write_pet(tmp_path, Units=None, InjectionStart=None))
    assert k1(result) == pytest.approx(1000, rel=0.03)
    assert noted(result, "taken to have the same")
    assert noted(result, "injection at 0")
    assert warned(result, "implausible")


def test_units_that_are_impossible_by_a_thousand_are_mended_aloud(tmp_path):
    result = quick_fit(write_pet(tmp_path, Units="kBq/mL"))
    assert k1(result) == pytest.approx(1, abs=0.03)
    assert warned(result, "off by 1,000")


def test_decay_is_corrected_once(tmp_path):
    within = STARTS + DURATIONS * np.linspace(0.005, 0.995, 100)[:, None]
    decayed = curves() * np.mean(0.5 ** (within / (20.364 * 60)), axis=0)
    result = quick_fit(write_pet(tmp_path, decayed, 0.01, ImageDecayCorrected=False))
    assert by_region(result, "k2") == pytest.approx(RATES[:, 1], rel=0.02)
    assert noted(result, "half-life of 20.364")


def test_gaps_and_rounded_times_are_allowed(tmp_path):
    kept = np.arange(len(STARTS)) != 14
    scan = write_pet(
        tmp_path,
        FrameTimesStart=STARTS[kept].tolist(),
        FrameDuration=(DURATIONS[kept] + 0.4).tolist(),
    )
    nib.save(like(nib.load(scan), data(scan)[..., kept]), scan)
    assert k1(quick_fit(scan)) == pytest.approx(1, abs=0.03)


def test_one_slice_of_many_frames_with_an_empty_first_frame_is_no_cube(tmp_path):
    starts = np.r_[-300:0:20, STARTS]
    scan = write_pet(
        tmp_path, FrameTimesStart=starts.tolist(), FrameDuration=[20] * 15 + DURATIONS.tolist()
    )
    nib.save(like(nib.load(scan), np.pad(data(scan)[:, :, :1], [(0, 0)] * 3 + [(15, 0)])), scan)
    found = data(quick_fit(scan).images["K1"]).reshape(3, -1).mean(axis=1)
    assert found == pytest.approx(RATES[:, 0], rel=0.05)


@pytest.mark.parametrize(
    ("sidecar", "words"),
    [
        (
            {
                "FrameTimesStart": (STARTS * 1000).tolist(),
                "FrameDuration": (DURATIONS * 1000).tolist(),
            },
            "probably in milliseconds",
        ),
        (
            {"FrameTimesStart": (STARTS / 60).tolist(), "FrameDuration": (DURATIONS / 60).tolist()},
            "probably in minutes",
        ),
        ({"FrameDuration": (DURATIONS + 5).tolist()}, "Frames 1 and 2 .* overlap"),
        ({"FrameTimesStart": STARTS[::-1].tolist()}, "overlap"),
        ({"FrameDuration": [0, *DURATIONS[1:]]}, "Frame 1 .* no positive duration"),
        (
            {"FrameDuration": DURATIONS[1:].tolist()},
            "23 frame starts and 22 durations.* 23 volumes",
        ),
        ({"FrameDuration": ["ten"]}, "not all numbers"),
        ({"FrameDuration": None}, "give --frames"),
        ({"FrameDuration": None, "FrameTimesStart": None}, "give --frames"),
        ({"ImageDecayCorrected": False, "TracerRadionuclide": None}, "set TracerRadionuclide"),
        ({"blood": False}, "no input curve; give --blood"),
    ],
)
def test_missing_or_inconsistent_metadata_is_refused(tmp_path, sidecar, words):
    with pytest.raises(gmrfseg.InputError, match=words):
        gmrfseg.fit(write_pet(tmp_path, **sidecar), pipeline="kinetic", output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_headers_time_step_is_no_timing(tmp_path):
    scan = nib.load(write_pet(tmp_path))
    timed = like(scan, data(scan))
    timed.header.set_zooms((2, 2, 2, 60))
    timed.header.set_xyzt_units("mm", "sec")
    with pytest.raises(gmrfseg.InputError, match="give --frames"):
        gmrfseg.fit(timed, blood=tmp_path / "sub-01_recording-manual_blood.tsv")


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"time": TIMES / 60, "plasma": PLASMA}, "or in minutes"),
        ({"time": TIMES * 1000, "plasma": PLASMA}, "or in milliseconds"),
        ({"time": TIMES[::-1], "plasma": PLASMA}, "row 2 .* back in time"),
        ({"time": np.r_[np.nan, TIMES[1:]], "plasma": PLASMA}, "row 1 .* no time"),
        ({"time": TIMES, "plasma": 0 * PLASMA}, "no activity"),
        ({"time": TIMES, "a": PLASMA, "b": PLASMA}, "name its columns"),
        ({"time": TIMES, "plasma": PLASMA, "parent": 10 * PLASMA}, "beyond 0 to 1"),
    ],
)
def test_bad_blood_is_refused(tmp_path, table, words):
    with pytest.raises(gmrfseg.InputError, match=words):
        input_of(tmp_path, table)


@pytest.mark.parametrize("whole", [1, 100])
def test_the_parent_fraction_is_interpolated_over_missing_cells(tmp_path, whole):
    parent = np.select([TIMES == 600, TIMES == 3600], [0.5 * whole, 0.2 * whole], np.nan)
    plasma, _, warnings = input_of(
        tmp_path, {"time": TIMES, "plasma": PLASMA, "parent_fraction": parent}
    )
    assert plasma.at(TIMES) == pytest.approx(
        PLASMA * np.interp(TIMES, [0, 600, 3600], [1, 0.5, 0.2])
    )
    assert not warnings


def test_a_rising_parent_fraction_is_warned_of(tmp_path):
    parent = np.where(TIMES == 1200, 0.3, 0.5)
    assert (
        "rises by 0.20"
        in input_of(tmp_path, {"time": TIMES, "plasma": PLASMA, "parent": parent})[2]
    )


def test_an_autosampler_fills_in_between_manual_samples(tmp_path):
    early, manual = TIMES <= 600, TIMES >= 300
    noisy = np.where(TIMES == 0, -0.2, PLASMA / 1.25)
    plasma, blood, _ = input_of(
        tmp_path,
        {"time": TIMES[early], "whole_blood": noisy[early]},
        {"time": TIMES[manual], "plasma": PLASMA[manual], "whole_blood": noisy[manual]},
    )
    assert plasma.at(TIMES) == pytest.approx(1.25 * noisy)
    assert blood.at(TIMES) == pytest.approx(noisy)


def test_blood_that_ends_early_is_extrapolated_with_a_warning(tmp_path):
    plasma, _, warnings = input_of(
        tmp_path, {"time": TIMES[TIMES < 1900], "plasma": PLASMA[TIMES < 1900]}
    )
    assert plasma.at(TIMES[:-1]) == pytest.approx(PLASMA[:-1], rel=1e-3)
    assert "extrapolated" in warnings


def test_only_the_scans_own_blood_is_found(tmp_path):
    own = ["sub-1_ses-a_recording-auto_blood.tsv", "sub-1_ses-a_recording-manual_blood.tsv"]
    for name in [*own, "sub-1_ses-b_recording-manual_blood.tsv", "sub-11_ses-a_blood.tsv"]:
        (tmp_path / name).touch()
    assert [p.name for p in blood_beside(tmp_path / "sub-1_ses-a_rec-osem_pet.nii.gz")] == own


def test_a_sidecar_with_a_byte_order_mark_and_a_broken_one(tmp_path):
    scan, sidecar = write_pet(tmp_path), tmp_path / "sub-01_pet.json"
    sidecar.write_text(json.dumps(json.loads(sidecar.read_text())), "utf-8-sig")
    assert read_timing(read_scan(scan), None).starts == pytest.approx(STARTS)
    sidecar.write_text("{")
    with pytest.raises(gmrfseg.InputError, match="cannot be read as JSON"):
        gmrfseg.fit(scan)
