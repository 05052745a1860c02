import shutil

import numpy as np
import pydicom
import pytest
from pydicom.uid import PositronEmissionTomographyImageStorage

import gmrfseg
from benchmarks.painting import by_region, paint, write_columns
from gmrfseg import InputError
from gmrfseg.io.read import read_scan
from tests.helpers import data, quick_fit
from tests.pets import DURATIONS, PLASMA, RATES, STARTS, TIMES, curves
from tests.writers import dicom

VOXELS = np.random.default_rng(0).normal(100, 20, (7, 6, 5)).astype(np.float32)
AFFINE = np.diag([-1.0, -1.5, 2, 1])


def test_other_files_copies_and_subfolders_do_not_matter(tmp_path):
    folder = dicom(VOXELS, AFFINE, tmp_path)
    (folder / "notes.txt").write_text("no image")
    (folder / "more").mkdir()
    (folder / "1-3").rename(folder / "more" / "a.dcm")
    shutil.copy(folder / "1-2", folder / "more")
    scan = read_scan(folder)
    assert scan.volume() == pytest.approx(VOXELS, abs=0.01)
    assert scan.grid.affine == pytest.approx(AFFINE)


def test_a_tilted_gantry_is_a_sheared_affine(tmp_path):
    tilted = AFFINE.copy()
    tilted[1, 2] = 0.7
    assert read_scan(dicom(VOXELS, tilted, tmp_path)).grid.affine == pytest.approx(tilted)


def test_several_series_are_listed_and_one_is_picked(tmp_path, command):
    dicom(VOXELS, AFFINE, tmp_path, 3, SeriesDescription="T1 MPRAGE")
    folder = dicom(VOXELS + 500, AFFINE, tmp_path, 7, SeriesDescription="FLAIR")
    for wrong in ([], ["--series", "8"]):
        run = command("fit", folder, *wrong)
        assert run.exit_code == 2
        assert all(
            words in run.stderr for words in ("3 'T1 MPRAGE' (5 files", "7 'FLAIR'", "--series")
        )
    assert read_scan(folder, series="FLAIR").data.mean() > 500
    assert command("fit", folder, "--series", 3, "--draws", 5, "--warmup", 1).exit_code == 0
    for path in (tmp_path / "série 1.2_gmrfseg").iterdir():
        assert b"Secret" not in path.read_bytes()


def test_echoes_are_channels_in_their_order(tmp_path):
    echoes = np.stack([VOXELS, 2 * VOXELS], axis=3)
    folder = dicom(echoes, AFFINE, tmp_path, per_slice=lambda z, t: {"EchoTime": (9, 80)[t]})
    assert read_scan(folder).data == pytest.approx(echoes, abs=0.02)
    (folder / "1-0").unlink()
    with pytest.raises(InputError, match="1 images at some positions and 2 at others"):
        read_scan(folder)


def test_a_missing_or_cut_off_slice_is_refused(tmp_path):
    folder = dicom(VOXELS, AFFINE, tmp_path)
    middle = next(p for p in folder.iterdir() if pydicom.dcmread(p).ImagePositionPatient[2] == 4)
    middle.write_bytes(middle.read_bytes()[:-30])
    with pytest.raises(InputError, match="cut off"):
        read_scan(folder)
    middle.unlink()
    with pytest.raises(InputError, match="2 to 4 mm apart"):
        read_scan(folder)


def test_the_frames_of_one_file_go_by_their_own_positions(public_data, tmp_path):
    path = public_data / "formats/pydicom/eCT_Supplemental.dcm"
    file = pydicom.dcmread(path)
    file.PixelData = file.pixel_array[::-1].tobytes()
    file.PerFrameFunctionalGroupsSequence.reverse()
    file.save_as(tmp_path / "reversed.dcm")
    first, second = read_scan(path), read_scan(tmp_path / "reversed.dcm")
    assert first.grid.same_as(second.grid)
    assert np.array_equal(first.data, second.data)


def pet_series(folder, slice_lag):
    """It runs past midnight."""

    def timed(z, t):
        day, seconds = divmod(int(84_600 + STARTS[t] + slice_lag * z), 86_400)
        clock = f"{seconds // 3600:02}{seconds // 60 % 60:02}{seconds % 60:02}"
        times = {"AcquisitionDate": f"2020010{1 + day}", "AcquisitionTime": clock}
        return times | {"ActualFrameDuration": int(1000 * DURATIONS[t])}

    tags = {"SOPClassUID": PositronEmissionTomographyImageStorage, "Modality": "PT"}
    tags |= {"Units": "BQML", "DecayCorrection": "START"}
    return dicom(data(paint(curves(), DURATIONS, 0.05)), AFFINE, folder, per_slice=timed, **tags)


def test_a_dynamic_series_gives_its_frames_timing_and_units(tmp_path):
    blood = write_columns(tmp_path / "blood.tsv", **{"time": TIMES, "plasma (kBq/mL)": PLASMA})
    result = quick_fit(pet_series(tmp_path, slice_lag=0), blood=blood)
    assert by_region(result, "K1") == pytest.approx(RATES[:, 0], rel=0.03)
    assert by_region(result, "k2") == pytest.approx(RATES[:, 1], rel=0.03)


def test_ambiguous_timing_points_to_dcm2niix(tmp_path):
    with pytest.raises(InputError, match=r"ambiguous.*dcm2niix"):
        gmrfseg.fit(pet_series(tmp_path, slice_lag=2))


@pytest.mark.parametrize("other", ["P", "PHASE", "REAL"])
def test_of_a_complex_series_the_magnitude_is_taken(tmp_path, other):
    volumes = np.random.default_rng(0).integers(1, 99, (5, 4, 3, 2))
    dicom(
        volumes,
        np.eye(4),
        tmp_path,
        per_slice=lambda z, t: {"ImageType": ["ORIGINAL", "PRIMARY", (other, "M")[t]]},
    )
    scan = read_scan(tmp_path)
    np.testing.assert_allclose(scan.data, volumes[..., 1:], atol=0.01)
    assert [finding.code for finding in scan.findings] == ["magnitude_taken"]
