import nibabel as nib
import numpy as np
import pytest

import gmrfseg
from gmrfseg.anatomy.rigid import find_motion
from gmrfseg.io.read import read_scan
from tests.flairs import flair_phantom
from tests.helpers import codes, data, image, like, quick_fit

TURN = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.15, -0.05, 0.1), [14, -9, 20])


@pytest.fixture(scope="module")
def patient():
    patient = flair_phantom(0, voxel_mm=3)
    return patient | {"moved": image(data(patient["flair"]), TURN @ patient["flair"].affine)}


def test_a_motion_between_contrasts_is_found(patient):
    motion = find_motion(read_scan(patient["moved"]), read_scan(patient["t1"]))
    corners = 50.0 * np.array([[1, 1, 1], [-1, 1, -1], [1, -1, -1], [-1, -1, 1]])
    found, true = (
        nib.affines.apply_affine(each, corners)
        for each in (motion.to_reference.inverse().affine, TURN)
    )
    assert np.abs(found - true).max() < 0.75


@pytest.mark.slow
def test_potts_registers_a_channel_on_request_and_doubts_one_of_noise(patient):
    options = {"use_atlas": False, "register": True}
    with pytest.raises(gmrfseg.InputError, match="grid"):
        quick_fit(patient["t1"], channels=[patient["moved"]])
    assert "registered" in codes(quick_fit(patient["t1"], channels=[patient["moved"]], **options))
    noise = like(patient["t1"], np.random.default_rng(0).uniform(1, 2, patient["t1"].shape))
    result = quick_fit(patient["t1"], channels=[noise], **options)
    assert codes(result)["channel_unlike_scan"] == "doubt"
