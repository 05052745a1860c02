import csv

import nibabel as nib
import pytest

import gmrfseg


@pytest.fixture
def scans(tmp_path):
    """Three small scans, of which two have one name."""
    paths = [tmp_path / name for name in ("a/t1.nii", "b/t1.nii", "=<b>odd #1.nii")]
    for seed, path in enumerate(paths):
        path.parent.mkdir(exist_ok=True)
        nib.save(gmrfseg.simulate("potts", shape=(30, 28), noise=5, seed=seed)["scan"], path)
    return paths


@pytest.fixture
def group():
    def read(folder):
        with (folder / "group.tsv").open() as file:
            return {row["name"]: row for row in csv.DictReader(file, delimiter="\t")}

    return read
