"""`regress` where there is no effect: simulated cohorts, and real maps in shuffled groups."""

import csv
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np
from scipy import ndimage

import gmrfseg
from benchmarks.effects import blurred_field, write_cohort
from benchmarks.harness import DATA, print_table, side_by_side
from benchmarks.miccai import FOLDER
from gmrfseg.anatomy.foreground import foreground
from gmrfseg.anatomy.recognition import recognise
from gmrfseg.io.read import read_scan
from gmrfseg.io.volume import Volume
from gmrfseg.machine.threads import Team

SHAPE, SUBJECTS = (16, 16, 16), 24
SHORT = {"warmup": 20, "draws": 60, "threads": 1}
KINDS = ("white", "offsets", "gains", "smooth", "all three")

#: Real maps lie on this grid of 4 mm, in the template's space.
GRID = (40, 48, 40), nib.affines.from_matvec(4 * np.eye(3), [-78, -112, -72])


def null_images(kind, strength, rng):
    """Noise of SD 1 on an anatomy of about 10, and errors that this `strength` scales."""
    anatomy = 10 + 3 * blurred_field(SHAPE, 1, rng)
    images = anatomy + rng.normal(size=(SUBJECTS, *SHAPE))
    offsets, gains = rng.normal(0, strength, (2, SUBJECTS, 1, 1, 1))
    if kind in ("offsets", "all three"):
        images += offsets
    if kind in ("gains", "all three"):
        images += gains / 10 * anatomy
    if kind in ("smooth", "all three"):
        width = rng.uniform(1, 3)
        images += [strength * blurred_field(SHAPE, width, rng) for _ in images]
    return images


def regress(images, x, family="gaussian", **options):
    with TemporaryDirectory() as folder:
        manifest = write_cohort(Path(folder), images, x=x)
        return gmrfseg.regress(manifest, formula="image ~ x", family=family, **SHORT | options)


def errors(result):
    """Whether any voxel is discovered; whether the mean's interval misses; the voxels that do."""
    row = result.tables["terms"][1]
    return row["discovered"] > 0, row["q025"] * row["q975"] > 0, row["positive"] + row["negative"]


def simulated(job):
    kind, seed = job
    rng = np.random.default_rng([KINDS.index(kind), seed])
    images = null_images(kind, np.exp(rng.uniform(np.log(0.05), np.log(2))), rng)
    return errors(
        regress(images, rng.normal(size=SUBJECTS) if seed % 2 else np.arange(SUBJECTS) % 2)
    )


def shuffled(job):
    images, family, seed = job
    groups = np.random.default_rng(seed).permutation(len(images)) % 2
    return errors(regress(images, groups, family))


def grey_map(subject):
    """The experts' grey matter, under the affine map to the template."""
    scan = read_scan(FOLDER / f"{subject}/t1.nii.gz")
    to_template = recognise(scan, foreground(scan.volume()), Team()).to_template
    grey = read_scan(FOLDER / f"{subject}/tissues.nii.gz").volume() == 2
    grey = ndimage.gaussian_filter(grey.astype(np.float32), 1.5)
    return to_template.resampled(Volume(grey, scan.grid.affine_mm), *GRID)


def lesion_masks():
    paths = sorted(DATA.glob("ms_ljubljana/masks/*.nii.gz"))
    return np.array([np.asanyarray(nib.load(path).dataobj)[::5, ::5, ::5] > 0 for path in paths])


def row(name, outcomes):
    found, missed, clear = np.transpose(list(outcomes))
    print(name, found.sum(), missed.sum(), clear.mean(), flush=True)
    return [name, len(found), f"{found.sum():.0f}", f"{missed.sum():.0f}", f"{clear.mean():.1%}"]


def main():
    rows = [row(kind, side_by_side(simulated, [(kind, n) for n in range(40)])) for kind in KINDS]
    with (FOLDER / "participants.tsv").open() as file:
        people = [p for p in csv.DictReader(file, delimiter="\t") if p["rescan_of"] == "n/a"]
    maps = np.array(list(side_by_side(grey_map, [person["id"] for person in people])))
    masked = maps * (maps.mean(axis=0) > 0.1)
    for name, images, family, count in (
        ("Real grey matter", masked, "gaussian", 26),
        ("Real lesion masks", lesion_masks(), "binomial", 12),
    ):
        rows.append(row(name, side_by_side(shuffled, [(images, family, n) for n in range(count)])))
    header = ["Errors", "Cohorts", "With a discovery", "Mean's interval misses", "Voxels' miss"]
    print_table("Null cohorts", header, rows)


if __name__ == "__main__":
    main()
