"""A Potts field on an irregular mask, seen through Gaussian noise."""

import numpy as np
from numpy.typing import NDArray

from gmrfseg.inference.lattice import Lattice, holed_ellipsoid, scatter
from gmrfseg.inference.potts.beta import critical_beta
from gmrfseg.inference.potts.prior import PottsPrior
from gmrfseg.phantoms.phantom import Phantom

#: Enough to forget the start, with Gibbs sweeps alone, and with Swendsen-Wang's clusters too.
_SWEEPS, _CLUSTER_STEPS = 500, 200


def potts_phantom(
    rng: np.random.Generator,
    shape: tuple[int, ...] = (128, 128, 1),
    noise: float = 12.0,
    classes: int = 3,
    beta: float | None = None,
    neighbours: int | None = None,
) -> Phantom:
    mask = holed_ellipsoid(shape)
    lattice = Lattice.from_mask(mask, neighbours=neighbours)
    beta = round(0.9 * critical_beta(lattice, classes), 2) if beta is None else beta
    labels = draw_field(lattice, classes, beta, rng)
    means = 100.0 + 50.0 * np.arange(classes)
    values = rng.normal(means[labels], noise).astype(np.float32)
    voxels = lattice.voxels()
    images = {
        "scan": scatter(values, voxels, shape),
        "mask": mask.astype(np.uint8),
        "labels": scatter(labels + 1, voxels, shape),
    }
    truth = {"beta": beta, "neighbours": lattice.neighbours, "mu": means.tolist(), "sigma": noise}
    return Phantom(images, (1.0, 1.0, 1.0), truth)


def draw_field(
    lattice: Lattice, classes: int, beta: float, rng: np.random.Generator
) -> NDArray[np.uint8]:
    """The class of each site, from 0. Above the critical beta, one class fills most of the mask."""
    prior = PottsPrior(lattice, classes)
    field = prior.field(rng.integers(classes, size=lattice.size))
    prior.advance(field, beta, rng, _CLUSTER_STEPS if prior.needs_clusters(beta) else _SWEEPS)
    return field.labels
