import nibabel as nib
import numpy as np
import pytest

import gmrfseg
from gmrfseg import InputError
from gmrfseg.io.read import read_scan
from gmrfseg.io.resample import aligned
from tests.helpers import data, image, quick_fit

OBLIQUE = nib.affines.from_matvec(
    nib.eulerangles.euler2mat(0.3, 0.1, 0) * [-0.7, 0.8, 0.9], [9, -3, -2]
)
SCAN = read_scan(image(np.zeros((12, 11, 10))))


def ramp(shape, affine):
    return nib.affines.apply_affine(affine, np.moveaxis(np.indices(shape), 0, 3)) @ [1, -2, 3]


def test_intensities_are_interpolated_in_the_world_and_nan_beyond_their_view():
    other = read_scan(image(ramp((14, 14, 14), OBLIQUE), OBLIQUE))
    moved = aligned(other, SCAN, resample=True, intensities=True).volume()
    errors = np.abs(moved - ramp(moved.shape, np.eye(4)))
    assert 0.2 < np.isnan(moved).mean() < 0.8
    assert np.nanmedian(errors) < 1e-4
    assert np.nanmax(errors) < 2


def test_labels_are_never_blended():
    labels = np.random.default_rng(0).choice([0, 2, 40], (14, 14, 14)).astype(np.uint8)
    moved = aligned(read_scan(image(labels, OBLIQUE)), SCAN, resample=True)
    assert set(moved.labels().flat) == {0, 2, 40}


def test_images_that_do_not_overlap_are_refused():
    far = read_scan(image(np.ones((5, 5, 5)), nib.affines.from_matvec(np.eye(3), [500, 0, 0])))
    with pytest.raises(InputError, match="does not overlap"):
        aligned(far, SCAN, resample=True)


@pytest.mark.slow
def test_fit_and_evaluate_resample_only_on_request(brain, tmp_path):
    def finer(coarse):
        halves = nib.affines.from_matvec(np.eye(3) / 2, [-0.25] * 3)
        return image(np.kron(data(coarse), np.ones((2, 2, 2), "u1")), coarse.affine @ halves)

    mask, truth = finer(brain["mask"]), finer(brain["labels"])
    with pytest.raises(InputError, match=r"64x76x60 voxels.*32x38x30 voxels.*--resample"):
        quick_fit(brain["scan"], mask=mask)
    result = quick_fit(brain["scan"], mask=mask, resample=True, output=tmp_path)
    assert np.array_equal(data(result.mask), data(brain["mask"]))
    assert any("was resampled" in note for note in result.summary["notes"])
    with pytest.raises(InputError, match="--resample"):
        gmrfseg.evaluate(tmp_path, truth=truth)
    expected = gmrfseg.evaluate(tmp_path, truth=brain["labels"])
    assert gmrfseg.evaluate(tmp_path, truth=truth, resample=True) == expected
