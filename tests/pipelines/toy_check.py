"""A toy check of a potts result."""

from gmrfseg.base.checks import Check

LOPSIDED = Check(
    "lopsided",
    "warning",
    lambda outputs: (outputs.dseg == 1).mean(),
    "The first class takes {value:.0%} of the voxels.",
    most=0.3,
    structures=("near",),
)
