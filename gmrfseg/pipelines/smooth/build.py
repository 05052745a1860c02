"""From a scan with gaps to the model on its mask's bounding box."""

import numpy as np

from gmrfseg.anatomy.finding import find_anatomy
from gmrfseg.anatomy.foreground import Mask, fill_holes, foreground
from gmrfseg.anatomy.search import Search
from gmrfseg.anatomy.subject import Subject
from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import note
from gmrfseg.inference.gmrf.ear import PRIOR, EarField, Seen, reflections_for
from gmrfseg.inference.gmrf.spectrum import Spectrum
from gmrfseg.inference.lattice import bounding_box
from gmrfseg.io.scan import Scan
from gmrfseg.machine.memory import check_memory
from gmrfseg.pipelines.smooth.model import Smoother
from gmrfseg.pipelines.smooth.options import SmoothOptions
from gmrfseg.runs.describing import describe_run
from gmrfseg.runs.record import RunRecord

_FEWEST_VOXELS = 8

#: A value is padding only if it fills this share of the image's edges.
_PADDING = 0.5

#: About what a chain's transforms take, in bytes for each voxel of the box.
_BYTES = 60


def build(scan: Scan, options: SmoothOptions) -> tuple[Smoother, RunRecord]:
    volume, noise = scan.volume(), options.noise
    subject = Subject.read(scan, options.mask, resample=options.resample)
    anatomy, lattice, *_ = find_anatomy(subject, Search(outline=_outline))
    mask = anatomy.mask
    known = mask & np.isfinite(volume)
    data = volume[known].astype(np.float64)
    if len(data) < _FEWEST_VOXELS or np.ptp(data) == 0:
        raise InputError(
            f"{scan.name} is constant in the mask, or has fewer than {_FEWEST_VOXELS} finite "
            "voxels there; check that it is the intended scan."
        )
    if missing := np.count_nonzero(mask) - len(data):
        subject.journal.add(
            note("gaps_filled", f"{missing:,} voxels are NaN or infinite, and are filled in.")
        )
    size = volume[bounding_box(mask)].size
    check_memory(_BYTES * size, f"Smoothing {scan.name}", "use a smaller mask")
    spectrum, values = Spectrum.around(lattice), lattice.gather(volume)
    centre, scale, finite, prior = data.mean(), data.std(), np.isfinite(values), np.array(PRIOR)
    seen = Seen(
        spectrum.on_box(np.where(finite, (values - centre) / scale, 0)),
        spectrum.on_box(np.where(finite, 0, np.inf), outside=np.inf),
    )
    if noise is not None:
        prior[:, 0] = 2 * np.log(noise / scale), 0
    model = Smoother(EarField(spectrum, prior, reflections_for(size)), seen, centre, scale)
    return model, describe_run("smooth", subject, anatomy, values[None])


def _outline(subject: Subject) -> Mask:
    """Every voxel, but for a constant padding, which has no noise. Other zeros are data."""
    if subject.given_mask is not None:
        return subject.given_mask
    volume = subject.scan.volume()
    padding = ~fill_holes(foreground(volume) | ~np.isfinite(volume))
    edges = np.pad(
        np.zeros(np.maximum(np.subtract(padding.squeeze().shape, 2), 0), bool),
        1,
        constant_values=True,
    )
    if padding.squeeze()[edges].mean() < _PADDING:
        return np.ones(volume.shape, bool)
    subject.journal.add(
        note(
            "automatic_mask",
            f"{np.count_nonzero(padding):,} voxels are taken as background; --mask overrides that.",
        )
    )
    return ~padding
