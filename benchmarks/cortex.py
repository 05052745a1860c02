"""The cortex's parcels against experts', and its thickness on folded phantoms."""

import nibabel as nib
import numpy as np

import gmrfseg
from benchmarks.cortex_phantoms import folded, fractions, measured, segmented
from benchmarks.harness import DATA, print_table, side_by_side
from benchmarks.miccai import dice
from gmrfseg.anatomy.cortex.regions import PARCELS

#: The warp's stiffness and the diffusion were chosen on the first three.
SUBJECTS = {"Set the defaults": ("01", "02", "03"), "Others": ("04", "05", "06")}

THICKNESSES_MM, VOXELS_MM = (1.5, 2.0, 2.5, 3.0, 4.0), (1.0, 1.5, 2.0)


def parcel_dice(subject, **options):
    """Of each parcel, over the voxels that both call cortex."""
    folder = DATA / "mindboggle" / subject
    result = gmrfseg.fit(folder / "t1.nii.gz", threads=1, **options)
    found, true = (
        np.asarray(image.dataobj)
        for image in (result.images["parcels"], nib.load(folder / "parcels.nii.gz"))
    )
    both = (found > 0) & np.isin(true, [each.index for each in PARCELS])
    return [dice(found[both] == each.index, true[both] == each.index) for each in PARCELS]


def phantom_row(thickness):
    tissues = folded(thickness)
    found = (measured(segmented(fractions(tissues, mm), mm), mm) for mm in VOXELS_MM)
    return [thickness, *(f"{each:.2f}" for each in found)]


def main():
    rows = []
    for name, subjects in SUBJECTS.items():
        scores = np.array(list(side_by_side(parcel_dice, subjects)))
        worst = PARCELS[scores.mean(axis=0).argmin()].name
        each = ", ".join(f"{score:.3f}" for score in scores.mean(axis=1))
        rows.append([name, f"{scores.mean():.3f}", each, f"{worst}, {scores.mean(0).min():.2f}"])
    print_table("Parcels", ["Scans", "Mean Dice", "Each scan", "The worst parcel"], rows)
    header = ["True mm", *(f"In voxels of {mm:g} mm" for mm in VOXELS_MM)]
    print_table("Thickness", header, list(side_by_side(phantom_row, THICKNESSES_MM)))


if __name__ == "__main__":
    main()
