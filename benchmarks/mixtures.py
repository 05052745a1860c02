"""Simulated 120x120 mixtures: those of Habimana 2022, section 3.7, and two smooth regions."""

from typing import NamedTuple

import nibabel as nib
import numpy as np
from scipy.special import expit

from gmrfseg.inference.gmrf.precision import proper_car
from gmrfseg.inference.gmrf.samplers import Krylov
from gmrfseg.inference.lattice import Lattice, scatter
from gmrfseg.machine.threads import Team
from gmrfseg.runs.scores import score

SHAPE = (120, 120, 1)
MEANS, SDS = np.array([-3.0, 0.0, 3.0]), np.array([1.0, 0.5, 1.5])


class Mixture(NamedTuple):
    scan: nib.Nifti1Image
    labels: np.ndarray
    taus: tuple[float, ...] = ()

    def score(self, result):
        probabilities = result.probseg.get_fdata().reshape(self.labels.size, -1)
        return score(probabilities.T, self.labels.ravel())


def _observe(labels, means, sds, rng, taus=()):
    return Mixture(nib.Nifti1Image(rng.normal(means[labels], sds[labels]), np.eye(4)), labels, taus)


def independent(seed):
    rng = np.random.default_rng(seed)
    return _observe(rng.integers(3, size=SHAPE), MEANS, SDS, rng)


def spatial(seed):
    """Two CAR fields with rho 0.999, and precisions from a gamma of shape 2 and rate 500."""
    rng, lattice = np.random.default_rng(seed), Lattice.from_mask(np.ones(SHAPE, bool))
    sampler, nothing = Krylov(proper_car(lattice, 0.999)), np.zeros(lattice.size)
    taus = rng.gamma(2, 1 / 500, 2)
    fields = np.array([sampler.draw(tau, nothing, nothing, rng, Team()) for tau in taus])
    first, second = rng.random(fields.shape) < expit(fields)
    labels = np.where(first, 0, np.where(second, 1, 2))
    return _observe(scatter(labels, lattice.voxels(), SHAPE), MEANS, SDS, rng, tuple(taus))


def two_regions(seed):
    """A lobed blob and its surround, with means 1.5 noise SDs apart."""
    rng = np.random.default_rng(seed)
    x, y, _ = np.ix_(*[np.linspace(-1, 1, length) for length in SHAPE])
    inside = np.hypot(x, y) < 0.7 + 0.15 * np.sin(3 * np.arctan2(y, x) + rng.uniform(0, 6))
    return _observe(inside.astype(int), np.array([0.0, 1.5]), np.ones(2), rng)
