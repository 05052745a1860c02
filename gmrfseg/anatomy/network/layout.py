"""What the network sees, and what it answers. Its training and its use share this.

It sees a box around the head, aligned with the MNI152 template, in which brain tissue is about 1
and air is 0. For each block of 2 x 2 x 2 voxels, it answers the share of each class, and then the
probability that the block lies in the left half of the brain.
"""

from pathlib import Path

import numpy as np

from gmrfseg.io.volume import block_affine

WEIGHTS = Path(__file__).with_name("weights.onnx")

#: The box. The template is larger than most brains, so its 1.1 mm are about 1 mm of a real head.
SHAPE, VOXEL_MM = (160, 192, 160), 1.1
AFFINE = np.diag([VOXEL_MM] * 3 + [1.0])
AFFINE[:3, 3] = np.array([0, -17, 8]) - VOXEL_MM * (np.array(SHAPE) - 1) / 2

#: The grid of its answers.
BLOCKS = block_affine(AFFINE, np.array([2, 2, 2]))

#: A tumour or a bleed. FreeSurfer has no number for one that lies anywhere in the brain.
MASS = 255

#: White-matter lesions, and the CSF outside the ventricles.
LESION, OUTER_CSF = 77, 24

#: The classes that are fluid, by their numbers on the left.
FLUIDS = (OUTER_CSF, 4, 5, 14, 15)

#: Each class, by FreeSurfer's numbers for its left and right. The first is all outside the skull's
#: cavity.
CLASSES = (
    (0, 0),
    (OUTER_CSF, OUTER_CSF),
    (2, 41),
    (3, 42),
    (4, 43),
    (5, 44),
    (7, 46),
    (8, 47),
    (10, 49),
    (11, 50),
    (12, 51),
    (13, 52),
    (14, 14),
    (15, 15),
    (16, 16),
    (17, 53),
    (18, 54),
    (26, 58),
    (28, 60),
    (LESION, LESION),
    (MASS, MASS),
)


def class_of(label: int) -> int:
    """The place in `CLASSES` of a structure on either side."""
    return next(n for n, sides in enumerate(CLASSES) if label in sides)


def on_the_left(label: int) -> int:
    """The number of the same structure on the left."""
    return CLASSES[class_of(label)][0]
