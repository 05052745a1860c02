import nibabel as nib
import pytest

import gmrfseg
from tests.flairs import flair_phantom


@pytest.fixture(scope="session")
def patient():
    return flair_phantom(seed=0)


@pytest.fixture(scope="session")
def lesion_run(patient, tmp_path_factory):
    """The built-in model's result on the phantom, and its folder."""
    folder = tmp_path_factory.mktemp("lesion")
    nib.save(patient["flair"], folder / "flair.nii.gz")
    return gmrfseg.fit(folder / "flair.nii.gz", pipeline="lesion", output=folder), folder
