"""Affine registration of the MNI152 template to a scan of any contrast, with or without a skull.

The template is the skull-stripped ICBM 2009a T1 that nilearn ships. Both images enter SimpleITK
with their RAS coordinates as they are: only its files would need LPS.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import product
from operator import itemgetter

import numpy as np
import SimpleITK as sitk  # noqa: N813
from nilearn import datasets
from numpy.typing import NDArray
from scipy import ndimage
from scipy.special import entr

from gmrfseg.base.errors import InputError
from gmrfseg.io.grid import Affine, transformed
from gmrfseg.io.scan import Scan
from gmrfseg.machine.kernels import Floats

#: Registration works on voxels of about this size.
WORKING_MM = 2.0

#: Beyond the brain, this much of the template's dark surround is matched to the CSF and skull.
_RIM_MM = 5.0

#: The coarse search: tilts about the left-right axis, scales, and shifts in mm along each axis.
_PITCHES = np.radians([-36, -24, -12, 0, 12, 24, 36])
_SCALES = (0.78, 0.85, 0.92, 1.0)
_SHIFTS = ((-6, 0, 6), (-14, -7, 0, 7, 14), (-14, -7, 0, 7, 14, 21))

#: The best starts of this many tilts are refined.
_FINALISTS = 3

#: A brain's centre lies this far below the top of the head, in the upper 130 mm of which it sits.
_CENTRE_BELOW_TOP_MM = 80.0
_CRANIUM_MM = 130.0

_LEAST_EXTENT_MM = 60.0
_BINS = 12

#: Human brains are within these multiples of the template's length along any axis.
_PLAUSIBLE_SCALES = (0.65, 1.25)

#: Sound registrations of T1, T2 and FLAIR scans reach an `agreement` of 0.13 to 0.5, and those of
#: heads turned upside down or back to front stay under 0.1.
_LEAST_AGREEMENT = 0.11


@dataclass(frozen=True, eq=False)
class Volume:
    """A 3D array with its affine, in mm."""

    data: Floats
    affine: Affine

    @property
    def spacing(self) -> NDArray[np.float64]:
        return np.asarray(np.linalg.norm(self.affine[:3, :3], axis=0))

    def at(self, points: Floats) -> Floats:
        """Linear interpolation at `points` (3, n) in mm; the edge's value outside."""
        indices = transformed(np.linalg.inv(self.affine), points)
        return np.asarray(ndimage.map_coordinates(self.data, indices, order=1, mode="nearest"))

    def nearest(self, points: Floats) -> NDArray[np.intp]:
        """The flat index in `data` of the voxel nearest to each of `points`."""
        indices = np.rint(transformed(np.linalg.inv(self.affine), points)).astype(np.intp)
        return np.asarray(np.ravel_multi_index(tuple(indices), self.data.shape, mode="clip"))

    def resampled(self, shape: tuple[int, ...], affine: Affine) -> Floats:
        """Linear interpolation onto another grid; zero outside."""
        mapping = np.linalg.solve(self.affine, affine)
        return np.asarray(
            ndimage.affine_transform(self.data, mapping, None, shape, order=1, mode="grid-constant")
        )


@dataclass(frozen=True, eq=False)
class Registration:
    """The template's place in a scan.

    Attributes
    ----------
    scan
        The first channel at the working resolution.
    to_scan
        Template mm to scan mm.
    """

    scan: Volume
    to_scan: Affine

    def carry(self, template_map: Volume) -> Floats:
        """A map in the template's space, on the grid of `scan`."""
        moved = Volume(template_map.data, self.to_scan @ template_map.affine)
        return moved.resampled(self.scan.data.shape, self.scan.affine)

    @property
    def agreement(self) -> float:
        """The share of the scan's variance deep in the brain that the template explains."""
        inside = ndimage.binary_erosion(self.carry(template("brain_mask")) > 0.5, iterations=4)
        values = self.scan.data[inside]
        if not inside.any() or values.std() == 0:
            return 0.0
        bins = (self.carry(template("template"))[inside] * 32).astype(int)
        means = np.bincount(bins, values) / np.maximum(np.bincount(bins), 1)
        return float(means[bins].var() / values.var())

    @property
    def plausible(self) -> bool:
        scales = np.linalg.svd(self.to_scan[:3, :3], compute_uv=False)
        low, high = _PLAUSIBLE_SCALES
        return low < scales.min() and scales.max() < high and self.agreement > _LEAST_AGREEMENT


@cache
def template(name: str) -> Volume:
    """``"template"``, ``"brain_mask"``, ``"gm_template"`` or ``"wm_template"``, from 0 to 1."""
    # nilearn's own coarser versions are resampled on every call, which takes a second.
    image = getattr(datasets, f"load_mni152_{name}")(resolution=1)
    return _coarsened(Volume(np.asarray(image.dataobj, np.float32), image.affine))


def check_extent(scan: Scan) -> None:
    if min(scan.grid.spacing * scan.grid.shape) < _LEAST_EXTENT_MM:
        raise InputError(
            f"{scan.name} ({scan.grid}) is too small to register a whole brain to; give a 3D scan "
            "of one, or use another pipeline with --mask."
        )


def register(scan: Scan) -> Registration:
    """Search a grid of poses, refine the best few as similarities, and the winner as an affine."""
    check_extent(scan)
    working = _working_copy(scan)
    brain = template("brain_mask")
    near_brain = ndimage.distance_transform_edt(brain.data < 0.5, brain.spacing) <= _RIM_MM
    images = to_itk(template("template")), to_itk(working)
    region = to_itk(Volume(near_brain.astype(np.float32), brain.affine)) > 0
    starts = _search(working, near_brain)
    try:
        with one_thread():
            best = min(starts, key=lambda start: _optimise(start, *images, region, shrinks=[3]))
            affine = sitk.AffineTransform(best.GetMatrix(), best.GetTranslation(), best.GetCenter())
            _optimise(affine, *images, region, shrinks=[3, 2])
    except RuntimeError:
        raise InputError(
            f"The template could not be registered to {scan.name}; check its orientation, "
            "or give --mask."
        ) from None
    to_scan = np.eye(4)
    to_scan[:3, :3] = np.reshape(affine.GetMatrix(), (3, 3))
    to_scan[:3, 3] = affine.TransformPoint((0.0, 0.0, 0.0))
    return Registration(working, to_scan)


def _working_copy(scan: Scan) -> Volume:
    """The first channel from 0 to 1, without its extremes."""
    finite = np.isfinite(scan.data[..., 0])
    low, high = np.quantile(scan.data[..., 0][finite], [0.01, 0.998]) if finite.any() else (0, 0)
    if low == high:
        raise InputError(
            f"{scan.name} is constant, or nearly so; check that it is the intended scan."
        )
    data = np.clip(np.where(finite, scan.data[..., 0], low), low, high)
    return _coarsened(Volume(((data - low) / (high - low)).astype(np.float32), scan.grid.affine_mm))


def _coarsened(volume: Volume) -> Volume:
    """Averages over blocks of about `WORKING_MM`."""
    factors = np.maximum(np.rint(WORKING_MM / volume.spacing), 1).astype(int)
    padding = [(0, -length % n) for length, n in zip(volume.data.shape, factors, strict=True)]
    padded = np.pad(volume.data, padding, mode="edge")
    blocks = np.column_stack([padded.shape // factors, factors]).ravel()
    step = np.diag([*factors, 1.0])
    step[:3, 3] = (factors - 1) / 2
    return Volume(padded.reshape(blocks).mean(axis=(1, 3, 5)), volume.affine @ step)


def _points(mask: NDArray[np.bool_], affine: Affine) -> NDArray[np.float64]:
    return np.asarray(np.argwhere(mask) @ affine[:3, :3].T + affine[:3, 3])


def _guess_centre(head: Volume) -> NDArray[np.float64]:
    """Measured from the top of the head, since a scan may hold any length of neck."""
    points = _points(head.data > 0.2 * head.data.max(), head.affine)
    top = np.quantile(points[:, 2], 0.999)
    x, y, _ = points[points[:, 2] > top - _CRANIUM_MM].mean(axis=0)
    return np.array([x, y, top - _CENTRE_BELOW_TOP_MM])


def _search(head: Volume, region: NDArray[np.bool_]) -> list[sitk.Similarity3DTransform]:
    """Poses of the template from which a gradient method finds the brain, not the scalp."""
    model = template("template")
    sample = np.zeros_like(region)
    sample[::4, ::4, ::4] = region[::4, ::4, ::4]
    points = _points(sample, model.affine)
    centre = points.mean(axis=0)
    model_bins = _bins(model)[sample] * _BINS
    head_bins, to_index = _bins(head), np.linalg.inv(head.affine)
    shifts = _guess_centre(head) - centre + np.array(list(product(*_SHIFTS)))

    def information(indices: NDArray[np.float64]) -> float:
        """Normalised mutual information, with the edge's value for points outside the scan."""
        flat = np.ravel_multi_index(tuple(np.rint(indices).astype(int)), head_bins.shape, "clip")
        joint = np.bincount(model_bins + head_bins.take(flat), minlength=_BINS**2) / len(flat)
        margins = [joint.reshape(_BINS, _BINS).sum(axis=axis) for axis in (0, 1)]
        return float(entr(margins).sum() / entr(joint).sum())

    def poses(pitch: float) -> Iterator[tuple[float, sitk.Similarity3DTransform]]:
        for scale in _SCALES:
            pose = sitk.Similarity3DTransform(scale, (1, 0, 0), pitch, (0, 0, 0), centre)
            turned = (points - centre) @ np.reshape(pose.GetMatrix(), (3, 3)).T + centre
            indices = to_index[:3, :3] @ turned.T + to_index[:3, 3:]
            scores = [information(indices + to_index[:3, :3] @ shift[:, None]) for shift in shifts]
            pose.SetTranslation(shifts[np.argmax(scores)])
            yield max(scores), pose

    winners = [max(poses(pitch), key=itemgetter(0)) for pitch in _PITCHES]
    return [pose for _, pose in sorted(winners, key=itemgetter(0))[-_FINALISTS:]]


def _bins(volume: Volume) -> NDArray[np.int64]:
    blurred = ndimage.gaussian_filter(volume.data, WORKING_MM / volume.spacing)
    return np.ascontiguousarray(blurred / blurred.max() * (_BINS - 1e-3), np.int64)


def to_itk(volume: Volume) -> sitk.Image:
    image = sitk.GetImageFromArray(volume.data.T)
    image.SetSpacing(volume.spacing)
    image.SetOrigin(volume.affine[:3, 3])
    image.SetDirection((volume.affine[:3, :3] / volume.spacing).ravel())
    return image


@contextmanager
def one_thread() -> Iterator[None]:
    """ITK's sums round differently on several threads, and the mask must not depend on them."""
    before = sitk.ProcessObject.GetGlobalDefaultNumberOfThreads()
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(1)
    try:
        yield
    finally:
        sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(before)


def _optimise(
    transform: sitk.Transform,
    fixed: sitk.Image,
    moving: sitk.Image,
    region: sitk.Image,
    shrinks: list[int],
) -> float:
    """Improve `transform` in place, and return its negated mutual information."""
    method = sitk.ImageRegistrationMethod()
    method.SetMetricAsMattesMutualInformation(32)
    method.SetMetricFixedMask(region)
    method.SetMetricUseFixedImageGradientFilter(False)
    method.SetMetricUseMovingImageGradientFilter(False)
    method.SetInterpolator(sitk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(
        learningRate=1.0,
        minStep=0.01,
        numberOfIterations=100,
        relaxationFactor=0.6,
        gradientMagnitudeTolerance=1e-8,
        estimateLearningRate=method.EachIteration,
        maximumStepSizeInPhysicalUnits=2.0,
    )
    method.SetOptimizerScalesFromPhysicalShift()
    method.SetShrinkFactorsPerLevel(shrinks)
    method.SetSmoothingSigmasPerLevel([WORKING_MM * (shrink - 1) / 2 for shrink in shrinks])
    method.SetInitialTransform(transform, inPlace=True)
    method.Execute(fixed, moving)
    return float(method.GetMetricValue())
