from importlib import import_module

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from gmrfseg import InputError
from gmrfseg.anatomy.finding import find_anatomy
from gmrfseg.anatomy.search import Search
from gmrfseg.anatomy.subject import Subject
from gmrfseg.anatomy.template import full_template
from gmrfseg.base.findings import warnings_among
from gmrfseg.io.read import read_scan
from gmrfseg.io.volume import Volume
from tests.helpers import data, dice, image, quick_fit, warned


def extracted(scan):
    """The brain's mask, and the warnings."""
    subject = Subject.read(scan)
    anatomy = find_anatomy(subject, Search(extract=True)).anatomy
    return anatomy.mask, warnings_among(subject.journal.findings)


def moved(path, degrees, scale=1.0):
    """The same voxels, somewhere else in the scanner."""
    head, turn = nib.load(path), Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
    motion = nib.affines.from_matvec(scale * turn, [90, -200, 40])
    return read_scan(image(data(head), motion @ head.affine))


@pytest.mark.slow
def test_the_colin27_brain_is_found(public_data):
    mask, warnings = extracted(read_scan(public_data / "colin27/t1_head.nii.gz"))
    assert dice(mask, data(public_data / "colin27/t1_brain.nii.gz") > 0) >= 0.93
    assert not warnings


@pytest.mark.parametrize(("degrees", "scale"), [((25, 8, -12), 0.86), ((-25, -8, 12), 1.0)])
@pytest.mark.slow
def test_a_tilted_or_small_head_is_no_harder(public_data, degrees, scale):
    mask, warnings = extracted(moved(public_data / "brainweb/t1.nii.gz", degrees, scale))
    assert dice(mask, data(public_data / "brainweb/mask.nii.gz") > 0) >= 0.93
    assert not warnings


@pytest.mark.slow
def test_a_head_with_a_wrong_orientation_gets_a_warning(public_data):
    _, warnings = extracted(moved(public_data / "brainweb/t1.nii.gz", (180, 0, 0)))
    assert "fits the scan image poorly" in warnings[0]


@pytest.mark.slow
def test_a_thick_sliced_flair_gives_a_brain_of_ordinary_size(public_data):
    scan = read_scan(public_data / "ms_ljubljana/native/flair_head_a.nii.gz")
    mask, warnings = extracted(scan)
    assert 1100 < mask.sum() * scan.grid.voxel_ml < 1700
    assert not warnings


@pytest.mark.slow
def test_fit_warns_of_a_head_unless_it_extracts_the_brain(public_data):
    head, options = public_data / "brainweb/t1.nii.gz", {"draws": 1, "threads": 2}
    assert warned(quick_fit(head, use_atlas=False, **options), "--extract-brain")
    for chosen in ({}, {"extract_brain": True, "use_atlas": False}):
        result = quick_fit(head, **options | chosen)
        assert not warned(result, "--extract-brain")
        assert dice(data(result.mask) > 0, data(public_data / "brainweb/mask.nii.gz") > 0) >= 0.93


def test_a_single_slice_is_refused(field):
    with pytest.raises(InputError, match="too small to register"):
        extracted(read_scan(field["scan"]))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["template", "brain_mask", "gm_template", "wm_template"])
def test_the_template_is_nilearns(name):
    theirs = getattr(import_module("nilearn.datasets"), f"load_mni152_{name}")(resolution=1)
    assert np.array_equal(full_template(name).data, theirs.dataobj)
    assert np.array_equal(full_template(name).affine, theirs.affine)


def test_resampling_along_the_same_axes_is_linear_and_fades_to_zero():
    values = np.random.default_rng(0).random((5, 6, 7), np.float32)
    affine = nib.affines.from_matvec(np.diag([0.4, -1.3, 1]), [-1.5, 6, 0.2])
    expected = ndimage.affine_transform(
        values, affine, None, (16, 7, 8), order=1, mode="grid-constant"
    )
    assert np.allclose(Volume(values, np.eye(4)).resampled((16, 7, 8), affine), expected, atol=1e-6)
