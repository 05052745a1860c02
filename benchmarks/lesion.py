"""The lesion pipeline: its time beside N4 and Atropos, and its brain masks on awkward scans."""

from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np
from nibabel.processing import resample_from_to
from scipy.spatial.transform import Rotation

import gmrfseg
from benchmarks.harness import ANTS, COLIN27, GMRFSEG, measure, print_table
from benchmarks.patients import SITES

ROUNDS = 2


#: The tilt of the slices in degrees, and the mm of the brain that are lost below and above.
AWKWARD = {
    "8 mm slices": (0, 0, 0),
    "and tilted forward": (25, 0, 0),
    "and tilted back": (-25, 0, 0),
    "and cut off above": (25, 0, 25),
    "and cut off below": (-25, 35, 0),
}


def awkward(
    head: nib.Nifti1Image, brain: nib.Nifti1Image, tilt: float, below: float, above: float
) -> nib.Nifti1Image:
    """The head in 8 mm slices, under a header that says nothing of their tilt."""
    turn = Rotation.from_euler("x", tilt, degrees=True).as_matrix()
    points = nib.affines.apply_affine(brain.affine, np.argwhere(brain.get_fdata())) @ turn
    low, high = points.min(axis=0) - 25, points.max(axis=0) + 25
    low[2], high[2] = low[2] + 20 + below, high[2] - 20 - above
    shape = np.rint((high - low) / (1, 1, 8)).astype(int)
    affine = nib.affines.from_matvec(turn * (1, 1, 2), turn @ low)
    thin = resample_from_to(head, ((*shape[:2], 4 * shape[2]), affine), order=1).get_fdata()
    affine = affine @ nib.affines.from_matvec(np.diag([1, 1, 4]), [0, 0, 1.5])
    return nib.Nifti1Image(thin.reshape(*shape, 4).mean(axis=3).astype(np.float32), affine)


def on_awkward_scan(head: nib.Nifti1Image, plain: gmrfseg.Result, how: str) -> tuple[float, ...]:
    """The Dice of its brain with the plain scan's, the ratio of their loads, and any doubt."""
    scan = awkward(head, plain.mask, *AWKWARD[how])
    upright = nib.Nifti1Image(scan.dataobj, np.diag([1.0, 1, 8, 1]))
    result = gmrfseg.fit(upright, pipeline="lesion", draws=30)
    expected = resample_from_to(plain.mask, scan, order=0).get_fdata() > 0
    found = result.mask.get_fdata() > 0
    dice = 2 * (found & expected).sum() / (found.sum() + expected.sum())
    load, before = (each.volumes[0]["volume_ml"] for each in (result, plain))
    return dice, load / before, result.summary["quality"] == "doubtful"


def robustness() -> None:
    heads = [nib.load(path) for path in sorted(SITES["Tabriz"].glob("*/flair.nii.gz"))[::2]]
    plain = [gmrfseg.fit(head, pipeline="lesion", draws=30) for head in heads]
    rows = []
    for how in AWKWARD:
        dice, loads, doubts = np.transpose(
            [on_awkward_scan(*pair, how) for pair in zip(heads, plain, strict=True)]
        )
        cells = f"{dice.min():.3f}", f"{loads.min():.2f} to {loads.max():.2f}", f"{doubts.sum():g}"
        rows.append([how, *cells])
    header = ["Scan", "Lowest Dice of the brain", "Load over the plain scan's", "Doubted"]
    print_table(f"{len(heads)} heads", header, rows)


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
    robustness()
