"""Diseases and faults, painted into an expert-labelled T1 or a whole head."""

from typing import NamedTuple

import nibabel as nib
import numpy as np
from scipy import ndimage

from benchmarks import miccai

VENTRICLES, WHITE, CAUDATES, LEFT_AMYGDALA = (49, 50, 51, 52), (44, 45), (36, 37), 32
CORTEX, CEREBELLUM = tuple(range(100, 208)), miccai.NINE["Cerebellum"][1]
LEFT_CEREBRUM = (30, 32, 37, 45, 48, 50, 52, 56, 58, 60, *CORTEX[1::2])


class Brain(NamedTuple):
    """A T1 of 1 mm whose axes run to the right, the front and the top, with the experts' labels."""

    values: np.ndarray
    labels: np.ndarray
    affine: np.ndarray

    @classmethod
    def read(cls, number):
        t1, labels = (
            nib.as_closest_canonical(nib.load(miccai.FOLDER / f"{number}/{name}.nii.gz"))
            for name in ("t1", "structures")
        )
        return cls(t1.get_fdata(dtype=np.float32), np.asarray(labels.dataobj), t1.affine)

    @property
    def image(self):
        return nib.Nifti1Image(self.values.astype(np.float32), self.affine)

    def has(self, labels):
        return np.isin(self.labels, labels)

    def centre(self, labels):
        return np.argwhere(self.has(labels)).mean(axis=0)

    def ball(self, centre, radius):
        return (
            np.linalg.norm(np.moveaxis(np.indices(self.values.shape), 0, 3) - centre, axis=3)
            < radius
        )

    def painted(self, where, like):
        """With voxels drawn from the inside of the labels `like`. The place loses its labels."""
        pool = self.values[ndimage.binary_erosion(self.has(like))]
        low, high = np.quantile(pool, [0.2, 0.8])
        texture = np.random.default_rng(0).choice(pool[(pool >= low) & (pool <= high)], where.shape)
        share = ndimage.gaussian_filter(where.astype(np.float32), 0.5) * (self.values > 0)
        values = self.values + share * (texture - self.values)
        return self._replace(values=values, labels=self.labels * ~where)


def with_wide_ventricles(brain, push_mm=9):
    """All moves away from the ventricles: most at their walls, and not at all at the skull."""
    core = ndimage.binary_erosion(brain.has((51, 52)), iterations=2)
    away = ndimage.gaussian_filter(ndimage.distance_transform_edt(~core), 4)
    depth = ndimage.gaussian_filter(ndimage.distance_transform_edt(brain.values > 0), 3)
    push = push_mm * np.clip(depth / 25, 0, 1) * np.array(np.gradient(away))
    places = np.indices(away.shape) - push
    values, labels = (
        ndimage.map_coordinates(each, places, order=order)
        for each, order in ((brain.values, 1), (brain.labels, 0))
    )
    return brain._replace(values=values, labels=labels)


def with_hypointensities(brain, ml=40):
    """The white matter nearest to the upper ventricles is as dark as the caudate."""
    away = ndimage.distance_transform_edt(~brain.has((51, 52)))
    bumps = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=away.shape), 5)
    x, _, z = np.indices(away.shape) - brain.centre(CAUDATES)[:, None, None, None]
    allowed = brain.has(WHITE) & (z > 0) & (np.abs(x) > 14)
    ranks = np.where(allowed, away + 3 * bumps / bumps.std(), np.inf)
    return brain.painted(ranks < np.partition(ranks.ravel(), 1000 * ml)[1000 * ml], CAUDATES)


def without_a_hemisphere(brain):
    return brain.painted(ndimage.binary_closing(brain.has(LEFT_CEREBRUM), iterations=2), VENTRICLES)


def without_a_temporal_pole(brain):
    lobe = brain.ball(brain.centre(LEFT_AMYGDALA) + np.array([-12, 2, -12]), 27)
    return brain.painted(lobe & brain.has((32, 45, 48, 50, *CORTEX)), VENTRICLES)


def with_a_mass(brain):
    """Of 65 ml, and as dark as the cortex."""
    return brain.painted(brain.ball(brain.centre(36) + np.array([20, -25, 26]), 25), CORTEX)


def without_the_lower_cerebellum(brain):
    start = np.nonzero(brain.has(CEREBELLUM))[2].min() + 18
    affine = brain.affine @ nib.affines.from_matvec(np.eye(3), [0, 0, start])
    return Brain(brain.values[..., start:], brain.labels[..., start:], affine)


def clipped(brain):
    return brain._replace(
        values=np.minimum(brain.values, np.median(brain.values[brain.has(WHITE)]))
    )


def from_thick_slices(brain, mm=8):
    means = ndimage.uniform_filter1d(brain.values, mm, axis=2)[..., ::mm]
    heights = np.arange(brain.values.shape[2]) / mm
    linear = np.maximum(1 - np.abs(np.arange(means.shape[2])[:, None] - heights), 0)
    return brain._replace(values=means @ linear * (brain.values > 0))


def wrapped_around(head, mm=32):
    """The field of view is too short, so the face folds onto the back of the head."""
    head = nib.as_closest_canonical(nib.squeeze_image(head))
    values = head.get_fdata(dtype=np.float32)
    back, front = np.flatnonzero(np.quantile(values, 0.98, axis=(0, 2)) > values.mean())[[0, -1]]
    count = round(mm / head.header.get_zooms()[1])
    folded = values[:, back : front - count].copy()
    folded[:, :count] += values[:, front - count : front]
    return nib.Nifti1Image(folded, head.slicer[:, back:].affine)


def as_a_child(head, brain, size=0.85):
    """A smaller head, whose skull and scalp are half as thick around the mask `brain`."""
    spacing = np.array(head.header.get_zooms()[:3])
    away = ndimage.gaussian_filter(ndimage.distance_transform_edt(~brain, spacing), 2 / spacing)
    outwards = np.array(np.gradient(away, *spacing)) / spacing[:, None, None, None]
    places = np.indices(away.shape) + np.clip(away - 1, 0, 12) * outwards
    values = ndimage.map_coordinates(head.get_fdata(dtype=np.float32).squeeze(), places, order=1)
    return nib.Nifti1Image(values, np.diag([size] * 3 + [1]) @ head.affine)
