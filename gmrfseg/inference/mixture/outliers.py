"""Which voxels may be *outliers*, which belong to no class: vessels, a mass, fat or bone.

An outlier's intensity has a flat density, and tells nothing of any class. If every voxel could be
one, a small true class could be written off, and a larger one be split to take its place. So the
prior odds differ by voxel, and are set before sampling. An *outlier candidate* lies beyond the
intensities of all classes, or among voxels that do. Its odds rise with their number, and all others
have none.
"""

from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from gmrfseg.inference.lattice import Lattice, flat_offsets, steps_within
from gmrfseg.inference.mixture.intensities import NO_SUSPICION, Intensities
from gmrfseg.inference.mixture.start import fit_mixture
from gmrfseg.machine.kernels import Floats

#: The prior odds of a candidate that has no other near it. `suspicion` multiplies them.
OUTLIER_ODDS = 1e-4

#: With this suspicion, a voxel is an outlier whatever its value.
CERTAIN = np.float32(200)

#: Each end of a histogram may hold this share of outliers. What lies between is its *bulk*.
_MOST = 0.08

#: The classes end where the histogram falls to the first share of the bulk's mean height, or to the
#: second of a peak further out. At an end that holds no small class, they end sooner.
_LATE, _SOON = (0.005, 0.15), (0.015, 0.6)

#: A smaller tail than this is no class.
_LEAST_CLASS = 0.002

#: A histogram needs its last class if that adds this much log likelihood for each voxel. Far less
#: will do against a tail whose SD is this share of the bulk's, which would make a poor class.
_NEEDED, _BARELY_NEEDED, _WIDE = 0.04, 0.004, 0.8

_SAMPLE, _FIT_SAMPLE, _FEWEST, _BINS = 200_000, 4_000, 500, 40


def suspicion(lattice: Lattice, beyond: NDArray[np.bool_]) -> Floats:
    """The logarithm of each site's factor on `OUTLIER_ODDS`, given those `beyond` all classes."""
    share = share_of_neighbours(lattice, beyond)
    candidates = np.flatnonzero(beyond | (share > 0.5))
    logs, share = np.full(lattice.size, NO_SUSPICION), share[candidates]
    logs[candidates] = np.log1p(share**2 / (1.02 - share) / OUTLIER_ODDS)
    return logs


def share_of_neighbours(lattice: Lattice, marked: NDArray[np.bool_]) -> Floats:
    """How many of the 8 or 26 voxels around each site are `marked`, as a share."""
    offsets = flat_offsets(steps_within(lattice.axes, 3), lattice.box)
    counts, places = np.zeros(np.prod(lattice.box), np.uint8), lattice.positions[marked]
    for offset in (*offsets, *-offsets):
        counts[places + offset] += 1
    return np.asarray(counts[lattice.positions] / np.float32(2 * len(offsets)))


def beyond_the_histogram(
    values: Floats, classes: int, spare: tuple[bool, bool] = (False, False)
) -> NDArray[np.bool_]:
    """The sites in any channel's far tails, but for a tail that is needed as one of the classes.

    `spare` says whether the first channel is known to have no small class at its dark end, and at
    its bright end.
    """
    beyond = np.zeros(values.shape[1], bool)
    if values.shape[1] < _FEWEST:
        return beyond
    sample = values[:, :: -(-values.shape[1] // _SAMPLE)]
    sides = list(product(range(len(values)), (-1, 1)))
    spared = np.array([channel == 0 and spare[sign > 0] for channel, sign in sides])
    ends = [
        (channel, sign, _end_of_classes(sign * sample[channel], *(_SOON if free else _LATE)))
        for (channel, sign), free in zip(sides, spared, strict=True)
    ]
    tails = np.array([sign * sample[channel] > end for channel, sign, end in ends])
    foreign = spared | (tails.mean(axis=1) < _LEAST_CLASS)
    foreign |= _not_needed(sample, tails, np.flatnonzero(~foreign), classes)
    for channel, sign, end in (each for each, cut in zip(ends, foreign, strict=True) if cut):
        beyond |= sign * values[channel] > end
    return beyond


def _end_of_classes(values: Floats, least: float, valley: float) -> float:
    """Where the histogram thins out above its bulk."""
    values = values.astype(np.float64)
    low, high = np.quantile(values, [_MOST, 1 - _MOST])
    grey_levels = np.unique(values[(values >= low) & (values <= high)])
    if len(grey_levels) < 2:
        return np.inf
    width = max((high - low) / _BINS, np.median(np.diff(grey_levels)))
    counts = np.histogram(values, 6 * _BINS, (high - 4.5 * width, high + (6 * _BINS - 4.5) * width))
    heights = ndimage.gaussian_filter1d(counts[0] / len(values) * (high - low) / width, 1)[4:]
    further = np.maximum.accumulate(heights[::-1])[::-1]
    thin = (heights < least) | (heights < valley * further)
    return float(high + width * (thin.argmax() + 0.5)) if thin.any() else np.inf


def _not_needed(
    sample: Floats, tails: NDArray[np.bool_], open_tails: NDArray[np.intp], classes: int
) -> NDArray[np.bool_]:
    """Which of the open tails can go, so that the rest still shows so many classes.

    All go if they can. Failing that, the one stays that serves best as the last class.
    """
    going, bulk = np.isin(np.arange(len(tails)), open_tails), sample[:, ~tails.any(axis=0)]
    if not (going.any() and bulk.size):
        return np.zeros_like(going)
    spreads = bulk.std(axis=1, dtype=float)
    wide = all(
        sample[n // 2, tails[n]].std(dtype=float) > _WIDE * spreads[n // 2] for n in open_tails
    )
    if _fit_of_all_classes(bulk, classes, _BARELY_NEEDED if wide else _NEEDED) > -np.inf:
        return going
    fits = []
    for kept in open_tails:
        others = np.delete(tails, kept, axis=0).any(axis=0) & ~tails[kept]
        fits.append(_fit_of_all_classes(sample[:, ~others], classes, _NEEDED))
    staying = tails[open_tails[np.argmax(fits)]]
    # In several channels, one class makes several tails.
    apart = (tails & staying).sum(axis=1) < 0.1 * tails.sum(axis=1)
    return np.asarray(going & apart & (max(fits) > -np.inf))


def _fit_of_all_classes(sample: Floats, classes: int, needed: float) -> float:
    """The mean log likelihood of so many classes; minus infinity if one fewer does as well."""
    sample = sample[:, :: -(-sample.shape[1] // _FIT_SAMPLE) or 1]
    if sample.shape[1] < 10 * classes or not np.ptp(sample, axis=1).all():
        return -np.inf
    intensities, rng = Intensities.standardise(sample, classes), np.random.default_rng(0)
    fewer, fit = (fit_mixture(intensities, k, rng) for k in (classes - 1, classes))
    return fit - float(np.log(intensities.scale).sum()) if fit - fewer > needed else -np.inf
