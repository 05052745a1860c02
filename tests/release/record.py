"""Store a release's interface, a stopped run of each kind, and a folder from each command.

Run it once, at the release: ``python -m tests.release.record tests/data/release-NAME.zip``.
"""

import json
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import nibabel as nib
import numpy as np

import gmrfseg
from tests.brains import painted
from tests.flairs import flair_phantom
from tests.helpers import data, image, like
from tests.pets import write_pet
from tests.release import interface


def write_inputs(folder):
    folder.mkdir()
    nib.save(gmrfseg.simulate("brain", shape=(14, 16, 14))["scan"], folder / "brain.nii.gz")
    nib.save(gmrfseg.simulate("potts", shape=(24, 22), noise=6)["scan"], folder / "field.nii.gz")
    scans = flair_phantom(0, voxel_mm=5) | {"anatomy": painted(voxel_mm=5)["scan"]}
    for name in ("flair", "lesion", "anatomy"):
        nib.save(like(scans[name], data(scans[name]).astype(np.uint8)), folder / f"{name}.nii.gz")
    (folder / "patients.tsv").write_text("flair\tlesion\nflair.nii.gz\tlesion.nii.gz\n")
    (folder / "raw/sub-01/anat").mkdir(parents=True)
    shutil.copyfile(folder / "brain.nii.gz", folder / "raw/sub-01/anat/sub-01_T1w.nii.gz")
    write_pet(folder)
    rng, rows = np.random.default_rng(0), ["image\tgroup"]
    for index, group in enumerate("aaaabbbb"):
        counts = rng.poisson(8 if group == "a" else 12, (8, 7, 6)).astype(np.uint8)
        nib.save(image(counts), folder / f"counts{index}.nii.gz")
        rows.append(f"counts{index}.nii.gz\t{group}")
    (folder / "cohort.tsv").write_text("\n".join(rows) + "\n")


def stop_while_sampling(phase, done, planned):
    if phase == "sampling" and done > interface.SAMPLING["warmup"]:
        signal.raise_signal(signal.SIGTERM)


def main(archive):
    with tempfile.TemporaryDirectory(prefix="gmrfseg-") as scratch:
        stored, runs = Path(scratch, "stored"), {}
        stored.mkdir()
        write_inputs(inputs := stored / "inputs")
        for name in interface.RUNS:
            with suppress(KeyboardInterrupt):
                interface.run(name, inputs, stored / name, progress=stop_while_sampling)
            result = interface.run(name, inputs, whole := Path(scratch, name))
            runs[name] = {"files": interface.files(whole), "summary": result.summary}
        scans = [inputs / "brain.nii.gz"]
        gmrfseg.batch(scans, output=stored / "batch", options={"warmup": 0, "draws": 6})
        for words in interface.COMMANDS.values():
            subprocess.run(
                [sys.executable, "-m", "gmrfseg", *words.split()], cwd=stored, check=True
            )
        described = {
            "commands": interface.commands(),
            "functions": interface.functions(),
            "names": interface.names(),
            "runs": runs,
            "batch": interface.files(stored / "batch"),
        }
        (stored / "interface.json").write_text(json.dumps(described, indent=1))
        shutil.make_archive(archive.removesuffix(".zip"), "zip", stored)


if __name__ == "__main__":
    main(sys.argv[1])
