"""The lesion classifier: leave one patient out, and its time beside N4 and Atropos."""

from pathlib import Path
from statistics import mean, median
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np
from nibabel.processing import resample_from_to

import gmrfseg
from benchmarks.harness import ANTS, COLIN27, DATA, GMRFSEG, measure, print_table
from benchmarks.ljubljana import FOLDER, OPTIONS, write_manifest

ROUNDS = 3


def speed(folder: Path) -> None:
    """On a patient enlarged to about the 1.74 million voxels of the Colin27 brain."""
    flair = nib.load(FOLDER / "patient19" / "flair.nii.gz")
    large = nib.Nifti1Image(flair.dataobj, np.diag([1.17] * 3 + [1]) @ flair.affine)
    nib.save(resample_from_to(large, flair, order=1), folder / "large.nii.gz")
    fit = [*GMRFSEG, "fit", folder / "large.nii.gz", "--pipeline", "lesion", "-o", folder / "out"]
    measure(*fit, "--draws", 1)  # Fills the cache of compiled kernels.
    rounds = [
        (measure(*fit, "--overwrite"), measure(*ANTS, COLIN27, folder, "--n4"))
        for _ in range(ROUNDS)
    ]
    rows = [
        [name, f"{median(c.seconds for c in costs):.1f}", f"{max(c.megabytes for c in costs):.0f}"]
        for name, costs in zip(("gmrfseg", "N4 + Atropos"), zip(*rounds, strict=True), strict=True)
    ]
    print_table(f"A 1 mm brain, median of {ROUNDS} rounds", ["Command", "Seconds", "Peak MB"], rows)
    print(f"\nRatio: {median(ours.seconds / theirs.seconds for ours, theirs in rounds):.2f}")


def accuracy(folder: Path, t1: bool) -> None:
    options = OPTIONS | {"output": folder / "model.h5", "overwrite": True, "cross_validate": True}
    scores = gmrfseg.train(write_manifest(folder, t1), **options)["cross_validation"]
    on, off = scores[::2], scores[1::2]
    rows = [
        [
            a["flair"].partition("/")[0],
            *(f"{row[key]:.2f}" for key in ("dice", "lesion_f1") for row in (a, b)),
            f"{a['true_ml']:.1f}",
            f"{a['found_ml']:.1f} ({a['q025']:.1f} to {a['q975']:.1f})",
        ]
        for a, b in zip(on, off, strict=True)
    ]
    means = [mean(row[key] for row in rows) for key in ("dice", "lesion_f1") for rows in (on, off)]
    rows.append(["Mean", *(f"{value:.3f}" for value in means), "", ""])
    header = ["Left out", "Dice", "no spatial", "Lesion F1", "no spatial", "True ml", "Found ml"]
    print_table(f"Leave one patient out, FLAIR {'and T1' if t1 else 'alone'}", header, rows)


def elsewhere(folder: Path) -> None:
    """The built-in model, on a hospital that it was not trained on."""
    rows = []
    for patient in sorted(DATA.glob("ms_tabriz/patient*")):
        output = folder / patient.name
        (load,) = gmrfseg.fit(patient / "flair.nii.gz", pipeline="lesion", output=output).volumes
        scores = gmrfseg.evaluate(output, truth=patient / "lesion.nii.gz")
        held = load["q025"] < scores["true_ml"] < load["q975"]
        rows.append([scores["mean_dice"], scores["lesion_f1"], held])
    print("\nTabriz: Dice {:.2f}, F1 {:.2f}, loads covered {:.0%}".format(*np.mean(rows, axis=0)))


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        speed(Path(scratch))
        accuracy(Path(scratch), t1=False)
        accuracy(Path(scratch), t1=True)
        elsewhere(Path(scratch))
