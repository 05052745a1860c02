"""The example in each public docstring runs, and prints what it says."""

import doctest
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

import gmrfseg
from tests.brains import painted, write_names
from tests.flairs import flair_phantom
from tests.helpers import image, slow

PUBLIC = [name for name in gmrfseg.__all__ if name not in ("InputError", "__version__", "atlas")]


def write_ages():
    rng, rows = np.random.default_rng(0), ["image\tage"]
    for age in range(20, 80, 10):
        nib.save(image(rng.normal(age / 50, 1, (8, 8, 8))), f"{age}.nii")
        rows.append(f"{age}.nii\t{age}")
    Path("ages.tsv").write_text("\n".join(rows))


def write_patients():
    for name, each in flair_phantom(0, voxel_mm=4).items():
        nib.save(each, f"{name}.nii")
    Path("patients.tsv").write_text("flair\tlesion\nflair.nii\tlesion.nii")


def write_dataset():
    Path("raw/sub-01/anat").mkdir(parents=True)
    scan = gmrfseg.simulate("brain", shape=(20, 24, 20))["scan"]
    nib.save(scan, "raw/sub-01/anat/sub-01_T1w.nii.gz")


def write_labelled():
    for name, each in painted(voxel_mm=4).items():
        nib.save(each, f"{name}.nii")
    Path("labelled.tsv").write_text("image\tlabels\nscan.nii\tstructures.nii")
    write_names(Path("names.tsv"))


#: The files that an example takes for granted.
FILES = {
    "atlas": write_labelled,
    "regress": write_ages,
    "train": write_patients,
    "bids": write_dataset,
}


@pytest.mark.parametrize("name", [*PUBLIC, *slow("atlas")])
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if name in FILES:
        FILES[name]()
    text = getattr(gmrfseg, name).__doc__
    example = doctest.DocTestParser().get_doctest(text, {"gmrfseg": gmrfseg}, name, None, None)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried > 0
    assert failed == 0
