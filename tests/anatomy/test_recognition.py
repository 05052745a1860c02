import numpy as np
import pytest
from scipy import ndimage

from gmrfseg.anatomy.foreground import foreground
from gmrfseg.anatomy.recognition import could_be_a_brain, recognise
from gmrfseg.io.read import read_scan
from gmrfseg.machine.threads import Team
from tests.brains import painted
from tests.helpers import data, image, like


def seen(source):
    scan = read_scan(source)
    return recognise(scan, foreground(scan.volume()), Team())


@pytest.mark.parametrize("contrast", ["t1", "t2", "pd", "flair", "pet"])
def test_a_brain_and_its_contrast_are_recognised(contrast):
    found = seen(painted(contrast)["scan"])
    assert (found.is_brain, found.whole_head) == (True, False)
    assert found.contrast == (None if contrast == "pet" else contrast)
    assert np.cbrt(np.linalg.det(found.to_template.inverse().affine)) == pytest.approx(
        0.9, abs=0.03
    )


def test_the_zero_and_the_unit_of_the_intensities_do_not_matter():
    scan = painted("t1")["scan"]
    assert seen(like(scan, (data(scan) - 80) * 1e-4)).contrast == "t1"


def test_other_round_things_are_no_brain(brain):
    scan, rng = painted("t1")["scan"], np.random.default_rng(0)
    blobs = 100 + 300 * ndimage.gaussian_filter(rng.normal(size=scan.shape), 2)
    assert not seen(brain["scan"]).is_brain
    assert not seen(like(scan, blobs * (data(scan) > 0))).is_brain
    assert not seen(like(scan, (data(scan) > 0) * 7.0)).is_brain
    assert not seen(like(scan, data(scan)[:, ::-1, ::-1])).is_brain


def test_a_slice_or_a_small_thing_is_not_even_tried(field):
    scan = painted("t1")["scan"]
    for other in (field["scan"], image(data(scan), np.diag([0.5, 0.5, 0.5, 1]))):
        assert not could_be_a_brain(read_scan(other), read_scan(other).volume() > 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "contrast", "head"),
    [
        ("ixi/*_t1", "t1", True),
        ("colin27/t1_head", "t1", True),
        ("miccai2012/1*[05]/t1", "t1", False),
        ("ms_ljubljana/patient*/t1", "t1", False),
        ("ms_ljubljana/patient*/t2", "t2", False),
        ("ms_ljubljana/patient*/flair", "flair", False),
        ("ms_ljubljana/native/*", "flair", True),
        ("ms_tabriz/*/flair", "flair", True),
    ],
)
def test_real_scans(public_data, pattern, contrast, head):
    found = {path: seen(path) for path in public_data.glob(f"{pattern}.nii.gz")}
    assert found
    for path, each in found.items():
        assert (each.is_brain, each.contrast, each.whole_head) == (True, contrast, head), path
