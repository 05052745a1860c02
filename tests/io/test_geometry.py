"""Geometry on the way in, and on the way out."""

from itertools import permutations, product

import nibabel as nib
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gmrfseg import InputError
from gmrfseg.io.read import read_scan
from gmrfseg.io.write import write_image
from tests.helpers import data, image

VALUES = np.arange(6 * 6 * 4, dtype=np.float32).reshape(6, 6, 4)
OBLIQUE = nib.affines.from_matvec(
    Rotation.from_euler("xyz", [10, -20, 40], degrees=True).as_matrix() * [-1, 1.5, 3], [9, -80, 4]
)
SHEARED = OBLIQUE + 0.01 * np.eye(4, k=1)


def test_all_48_orientations_of_a_grid_are_the_same_grid():
    original = image(VALUES, OBLIQUE)
    for order, flips in product(permutations(range(3)), product((1, -1), repeat=3)):
        turned = original.as_reoriented(np.column_stack([order, flips]))
        aligned = read_scan(turned).on_grid_of(read_scan(original))
        np.testing.assert_array_equal(aligned.volume(), VALUES)


def test_rounding_is_forgiven_but_a_shift_of_a_twentieth_of_a_voxel_is_not():
    def shifted(mm):
        return read_scan(image(VALUES, OBLIQUE + mm * np.eye(4, k=3)), "mask")

    reference = read_scan(image(VALUES, OBLIQUE))
    assert shifted(1e-5).on_grid_of(reference).grid is reference.grid
    with pytest.raises(InputError, match=r"mask image .*origin \(9\.05,.*scan image .*origin \(9,"):
        shifted(0.05).on_grid_of(reference)


@pytest.mark.parametrize(
    ("sform", "qform", "unit", "disagree"),
    [
        ((OBLIQUE, 4), (np.diag([1, 1.5, 3, 1]), 1), "mm", True),
        ((SHEARED, 1), (SHEARED, 1), "mm", False),
        ((None, 0), (OBLIQUE, 1), "micron", False),
        ((OBLIQUE, 2), (None, 0), "meter", False),
        ((None, 0), (None, 0), "unknown", False),
    ],
)
def test_maps_keep_both_affines_under_a_fresh_header(sform, qform, unit, disagree, tmp_path):
    source = nib.Nifti1Image(VALUES, None)
    source.header.set_zooms((1, 1.5, 3))
    source.header.set_sform(*sform)
    source.header.set_qform(*qform)
    source.header.set_xyzt_units(unit, "sec")
    source.header["descrip"], source.header["cal_max"] = "a patient's name", 99
    nib.save(source, tmp_path / "in.nii")
    scan = read_scan(tmp_path / "in.nii")
    write_image(tmp_path / "out.nii.gz", scan.grid.header(np.dtype(np.uint8)), [VALUES])

    before, after = nib.load(tmp_path / "in.nii"), nib.load(tmp_path / "out.nii.gz")
    assert bool(scan.findings) == disagree
    np.testing.assert_allclose(after.affine, before.affine, atol=1e-5)
    for form in ("get_sform", "get_qform"):
        (ours, our_code), (theirs, code) = (getattr(i, form)(coded=True) for i in (after, before))
        assert our_code == code
        assert code == 0 or np.allclose(ours, theirs, atol=1e-5)
    assert after.header.get_zooms() == before.header.get_zooms()
    assert after.header.get_xyzt_units()[0] == unit
    assert after.header.get_intent()[0] == "label"
    assert (after.header["descrip"], after.header["cal_max"]) == (b"", 0)
    assert (after.dataobj.slope, after.dataobj.inter) == (1, 0)
    np.testing.assert_array_equal(data(after), VALUES)


@pytest.mark.parametrize(("unit", "size"), [("mm", 2), ("meter", 0.002), ("micron", 2000)])
def test_volumes_are_in_ml_in_any_unit(unit, size):
    source = image(VALUES, np.diag([size, size, size, 1]))
    source.header.set_xyzt_units(unit)
    assert read_scan(source).grid.voxel_ml == pytest.approx(0.008)
