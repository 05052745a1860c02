"""Ways to spoil a brain-extracted scan, each at several strengths."""

from typing import NamedTuple

import nibabel as nib
import numpy as np
from scipy import ndimage

from gmrfseg.io.volume import block_affine


class Brain(NamedTuple):
    """`head` is the scan before extraction, if that is at hand."""

    values: np.ndarray
    affine: np.ndarray
    head: np.ndarray | None = None

    @classmethod
    def load(cls, path, size=None):
        """In voxels of about `size` mm, with a sharp edge."""
        image = nib.as_closest_canonical(nib.load(path))
        brain = cls(image.get_fdata(dtype=np.float32), image.affine)
        return brain.in_blocks(np.maximum(np.rint(size / brain.spacing), 1)) if size else brain

    @property
    def inside(self):
        return self.values != 0

    @property
    def white(self):
        """About the intensity of a T1's white matter."""
        return np.quantile(self.values[self.inside], 0.85)

    @property
    def spacing(self):
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def image(self):
        return nib.Nifti1Image(self.values.astype(np.float32), self.affine)

    def holding(self, values):
        return self._replace(values=values * self.inside)

    def in_blocks(self, factors):
        factors = np.asarray(factors, int)
        shape = self.values.shape // factors
        cut = tuple(map(slice, shape * factors))
        blocks = np.column_stack([shape, factors]).ravel()
        sums, shares = (
            each[cut].reshape(blocks).mean(axis=(1, 3, 5)) for each in (self.values, self.inside)
        )
        # At the edge, the block's other voxels would be dark bone and fluid.
        return Brain(sums * (shares > 0.5), block_affine(self.affine, factors))

    def smooth_noise(self, rng, mm):
        field = ndimage.gaussian_filter(rng.normal(size=self.values.shape), mm / self.spacing)
        return (field - field[self.inside].mean()) / field[self.inside].std()


def noise(brain, share, rng):
    """Rician, with an SD that is this share of white matter."""
    real, imaginary = rng.normal(0, share * brain.white, (2, *brain.values.shape))
    return brain.holding(np.hypot(brain.values + real, imaginary))


def ghosts(brain, share, rng):
    """The head lay a few mm aside for this share of the phase-encoding steps."""
    spectrum = np.fft.fftn(brain.values)
    frequencies = np.ix_(*map(np.fft.fftfreq, spectrum.shape, brain.spacing))
    lines = np.flatnonzero(rng.random(spectrum.shape[1]) < share)
    shifts = rng.normal(0, 4, (3, 1, len(lines), 1))
    x, y, z = frequencies[0], frequencies[1][:, lines], frequencies[2]
    spectrum[:, lines] *= np.exp(2j * np.pi * (x * shifts[0] + y * shifts[1] + z * shifts[2]))
    return brain.holding(np.abs(np.fft.ifftn(spectrum)))


def bias(brain, ratio, rng):
    """A smooth gain whose highest value is `ratio` times its lowest."""
    field = brain.smooth_noise(rng, 35)
    return brain.holding(brain.values * ratio ** (field / np.ptp(field[brain.inside])))


def bright(brain, share, rng):
    """Specks of 1.5 to 3 times white matter, in this share of the brain."""
    field = brain.smooth_noise(rng, 2)
    specks = field > np.quantile(field[brain.inside], 1 - share)
    glow = brain.white * rng.uniform(1.5, 3, field.shape)
    return brain.holding(np.where(specks, glow, brain.values))


def loose(brain, mm, rng):
    """So many mm of the head are left on: its own, or else dark bone and then scalp."""
    depth = ndimage.distance_transform_edt(~brain.inside, brain.spacing)
    head = brain.head
    if head is None:
        layers = np.interp(depth + brain.smooth_noise(rng, 8), [2, 5, 7, 10], [0.2, 0.15, 0.6, 1])
        head = np.abs(brain.white * rng.normal(layers, 0.05))
    return brain._replace(values=np.where(brain.inside, brain.values, head * (depth <= mm)))


def thick(brain, mm, rng):
    """Axial slices of this thickness."""
    return brain.in_blocks([1, 1, round(mm / brain.spacing[2])])


STEPS = {
    noise: (0.02, 0.04, 0.07, 0.1, 0.15, 0.25),
    ghosts: (0.03, 0.08, 0.15, 0.3, 0.6),
    bias: (1.3, 2, 3, 6),
    bright: (0.005, 0.02, 0.05, 0.12),
    loose: (2, 4, 8, 12),
    thick: (4, 6, 10, 16),
}
