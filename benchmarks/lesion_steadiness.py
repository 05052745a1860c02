"""The built-in lesion model on healthy brains and on other slices, and the earlier models' Dice."""

import nibabel as nib
import numpy as np

import gmrfseg
from benchmarks.harness import print_table, side_by_side
from benchmarks.miccai import dice
from benchmarks.patients import SITES
from benchmarks.simulated_flairs import read_head, simulated_flair
from gmrfseg.pipelines.lesion.classifier import EARLIER_BUILT_IN
from training.simulator.heads import LEFT_OUT

HEALTHY_SEEDS, SLICE_MM = range(400, 410), 5


def lesions_in(scan, **options):
    return gmrfseg.fit(scan, pipeline="lesion", threads=1, **options)


def healthy(seed):
    slice_mm = (1, 1, 5)[seed % 3]
    scan, _ = simulated_flair(read_head(LEFT_OUT[seed % 2]), seed, slice_mm, 0)
    summary = lesions_in(scan).summary
    return [seed, slice_mm, f"{summary['lesions']['volume_ml']:.2f}", summary["quality"]]


def resliced(image, axis):
    """Each thick slice is the mean of the thin ones that show brain, without a dim rim."""
    values = np.moveaxis(image.get_fdata(dtype="f4"), axis, 0)
    slabs = values[: len(values) // SLICE_MM * SLICE_MM].reshape(-1, SLICE_MM, *values.shape[1:])
    inside = (slabs != 0).sum(axis=1)
    means = slabs.sum(axis=1) / np.maximum(inside, 1) * (2 * inside > SLICE_MM)
    steps = np.where(np.arange(3) == axis, SLICE_MM, 1)
    affine = image.affine @ nib.affines.from_matvec(np.diag(steps), (steps - 1) / 2)
    return nib.Nifti1Image(np.moveaxis(means, 0, axis).astype(np.float32), affine)


def along_each_axis(patient):
    flair = nib.load(patient / "flair.nii.gz")
    scans = [flair, *(resliced(flair, axis) for axis in range(3))]
    loads = [lesions_in(scan).summary["lesions"] for scan in scans]
    return [
        patient.name,
        *("{volume_ml:.1f} ({q025:.1f} to {q975:.1f})".format(**x) for x in loads),
    ]


def earlier_dice(patient):
    true = nib.load(patient / "lesion.nii.gz").get_fdata() > 0
    found = (lesions_in(patient / "flair.nii.gz", model=m, draws=30) for m in EARLIER_BUILT_IN)
    return [dice(np.asarray(each.dseg.dataobj) > 0, true) for each in found]


def main():
    header = ["Seed", "Slices, mm", "Load, ml", "Quality"]
    print_table("Simulated healthy heads", header, list(side_by_side(healthy, HEALTHY_SEEDS)))
    patients = {site: sorted(home.glob("patient*")) for site, home in SITES.items()}
    header = ["Patient", "1 mm", "Sagittal", "Coronal", "Axial"]
    print_table("Loads", header, list(side_by_side(along_each_axis, patients["Ljubljana"])))
    rows = [
        [site, *np.mean(list(side_by_side(earlier_dice, own)), axis=0).round(3)]
        for site, own in patients.items()
    ]
    print_table("Earlier built-in models", ["Hospital", "Version 1", "Version 2"], rows)


if __name__ == "__main__":
    main()
