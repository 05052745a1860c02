"""Whole FLAIRs from the simulator of the networks' training."""

import nibabel as nib
import numpy as np

from benchmarks.harness import DATA, ROOT
from gmrfseg.anatomy.network.layout import AFFINE, SHAPE, VOXEL_MM
from training.simulator.fields import smooth_field
from training.simulator.flair import new_flair
from training.simulator.heads import Head
from training.simulator.slices import Protocol


def read_head(name):
    """It is kept where the networks' training keeps it, for reading takes long."""
    return Head.cached(DATA / f"head_labels/{name}.nii.gz", ROOT / ".network")


def simulated_flair(head, seed, slice_mm, disease, vivid=0.0):
    """A whole head in axial slices of 1 mm pixels, and its lesions."""
    rng = np.random.default_rng([3, seed])
    _, painted, lesions = new_flair(head, SHAPE, AFFINE, rng, disease=disease, vivid=vivid)
    protocol = Protocol.random(2, slice_mm, rng)
    centres = np.arange(slice_mm / 2, SHAPE[2] - slice_mm / 2, slice_mm)
    scan = protocol.scanned(painted * np.exp(0.1 * smooth_field(SHAPE, 70, rng)), centres, rng)
    marked = (protocol.marked(lesions, centres) > 0.5).astype(np.uint8)
    affine = nib.affines.from_matvec(np.diag([1, 1, slice_mm]), AFFINE[:3, 3] / VOXEL_MM)
    return [nib.Nifti1Image(np.moveaxis(each, 0, 2), affine) for each in (scan, marked)]
