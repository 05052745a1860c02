"""What is none of a brain's tissues: the outlier candidates that an atlas shows, and lesions."""

import numpy as np
from numpy.typing import NDArray

from gmrfseg.anatomy.atlases.atlas import CSF
from gmrfseg.anatomy.atlases.intensities import PartIntensities
from gmrfseg.anatomy.subject import Subject
from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import warning
from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.mixture.outliers import beyond_the_histogram, share_of_neighbours
from gmrfseg.io.scan import Scan
from gmrfseg.machine.kernels import Floats

#: For the histogram's tails, the limits come this share of the way nearer to the tissues.
_NEARER = 0.7

#: Among candidates alone, the prior of CSF gains this much log weight.
_TOWARDS_CSF = 6.0

#: A mask of lesions holds at most this share of the brain.
_MOST_LESION = 0.3


def beyond_the_tissues(
    values: Floats, points: Floats, intensities: PartIntensities, offsets: Floats
) -> NDArray[np.bool_]:
    """The sites that are darker or brighter in one channel than any structure there could be.

    The rough bias field may have taken up part of a mass, which the raw histogram still shows.
    """
    corrected, (low, high) = intensities.bias.corrected(values, points), intensities.limits
    levels = intensities.levels
    spare = bool(levels.argmin() != CSF), bool(levels.argmax() != CSF)
    tails = beyond_the_histogram(values[None], len(levels), spare)
    dark = np.where(tails & (not spare[0]), low + _NEARER * (levels.min() - low), low)
    bright = np.where(tails & spare[1], high + _NEARER * (levels.max() - high), high)
    return np.asarray((corrected > bright) | (corrected < dark + offsets.min(axis=0)))


def favour_csf(priors: Floats, lattice: Lattice, beyond: NDArray[np.bool_]) -> None:
    """An outlier too gets a label. Inside a vessel or a mass, let it be no solid tissue."""
    share = share_of_neighbours(lattice, beyond)
    some = np.flatnonzero(beyond | (share > 0.5))
    priors[CSF, some] *= np.exp(_TOWARDS_CSF * share[some])
    priors[:, some] /= priors[:, some].sum(axis=0)


def lesion_sites(subject: Subject, lattice: Lattice, image: Scan) -> NDArray[np.uint32]:
    """Those of the user's mask of lesions. A map of probabilities is cut at one half."""
    values = np.abs(np.nan_to_num(image.volume()))
    lesions = np.asarray(values >= 0.5 if values.max() <= 1.001 else values > 0)
    sites = np.flatnonzero(lattice.gather(lesions)).astype(np.uint32)
    if (share := len(sites) / lattice.size) > _MOST_LESION:
        raise InputError(
            f"{image.name} marks {share:.0%} of {subject.scan.name}; give a mask of lesions alone."
        )
    if len(sites) < 0.9 * (given := np.count_nonzero(lesions)):
        subject.journal.add(
            warning(
                "lesions_outside",
                f"{1 - len(sites) / given:.0%} of the given lesions lie outside the mask, and are "
                "not counted; check that they are in the scan's space.",
            )
        )
    return sites
