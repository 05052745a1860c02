"""Atropos, with or without N4 before it. It runs in an environment of its own, with antspyx."""

import argparse
from pathlib import Path

import ants

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("scan")
parser.add_argument("folder", type=Path)
parser.add_argument("--mask", help="by default, the positive voxels")
parser.add_argument("--n4", action="store_true")
options = parser.parse_args()

scan = ants.image_read(options.scan)
mask = ants.threshold_image(ants.image_read(options.mask) if options.mask else scan, 1e-9, 1e30)
if options.n4:
    scan = ants.n4_bias_field_correction(scan, mask=mask)
outcome = ants.atropos(a=scan, x=mask, i="kmeans[3]", m="[0.2,1x1x1]", c="[5,0]")
for index, probability in enumerate(outcome["probabilityimages"], 1):
    ants.image_write(probability, str(options.folder / f"class{index}.nii"))
