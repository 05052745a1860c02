"""The lesion classifier: its time beside N4 and Atropos."""

from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np
from nibabel.processing import resample_from_to

from benchmarks.harness import ANTS, COLIN27, GMRFSEG, measure, print_table
from benchmarks.patients import SITES

ROUNDS = 3


def speed(folder: Path) -> None:
    """On a patient enlarged to about the 1.74 million voxels of the Colin27 brain."""
    flair = nib.load(SITES["Ljubljana"] / "patient19" / "flair.nii.gz")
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


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        speed(Path(scratch))
