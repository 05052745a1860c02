"""The recipe "Adding a model" of docs/architecture.md, followed on a copy of the package."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import pytest

import gmrfseg
from tests.helpers import data, outputs_in


@pytest.fixture(scope="module")
def with_toy(tmp_path_factory, field):
    """A folder with a scan, and a function that runs the copy's command line there."""
    folder, home = tmp_path_factory.mktemp("work"), tmp_path_factory.mktemp("copy")
    pipelines = shutil.copytree(Path(gmrfseg.__file__).parent, home / "gmrfseg") / "pipelines"
    shutil.copytree(Path(__file__).with_name("toy"), pipelines / "toy")
    listed = (pipelines / "registry.py").read_text()
    (pipelines / "registry.py").write_text(listed.replace('"smooth",\n', '"smooth",\n    "toy",\n'))
    nib.save(field["scan"], folder / "scan.nii")

    def run(words):
        return subprocess.run(
            [sys.executable, "-m", "gmrfseg", *words.split()],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(home)},
            capture_output=True,
            text=True,
        )

    return folder, run


def test_it_fits_and_exports(with_toy, field):
    folder, run = with_toy
    fitted = run("fit scan.nii --pipeline toy --cut 175 -o out --strict")
    assert fitted.returncode == 0, fitted.stderr
    assert "bright" in fitted.stdout
    bright = data(folder / "out/dseg.nii.gz") == 2
    assert (bright == (data(field["labels"]) == 3)).mean() > 0.99
    assert json.loads((folder / "out/summary.json").read_text())["settings"]["cut"] == 175
    assert "The cut lies at 175" in (folder / "out/report.html").read_text()
    assert run("export out/posterior.h5 -o again").returncode == 0
    first, again = (outputs_in(folder / name) for name in ("out", "again"))
    del first["posterior.h5"]
    assert again == first


def test_its_option_is_a_column_of_a_manifest(with_toy):
    folder, run = with_toy
    (folder / "cohort.csv").write_text("name,scan,cut\nlow,scan.nii,125\nhigh,scan.nii,900\n")
    assert run("batch cohort.csv --pipeline toy -o cohort --strict").returncode == 3
    low, high = (
        json.loads((folder / "cohort" / n / "summary.json").read_text()) for n in ("low", "high")
    )
    assert (low["settings"]["cut"], low["quality"]) == (125, "good")
    assert (high["settings"]["cut"], high["findings"][0]["code"]) == (900, "nothing_bright")


def test_its_option_has_help_a_check_and_no_place_in_another_pipeline(with_toy):
    _, run = with_toy
    assert "The toy pipeline" in run("fit --help").stdout
    assert "--cut is -1" in run("fit scan.nii --pipeline toy --cut -1").stderr
    assert "--cut belongs to the toy pipeline" in run("fit scan.nii --cut 5").stderr
