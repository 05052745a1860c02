"""A Potts field on an irregular mask, seen through Gaussian noise."""

import numpy as np
from numpy.typing import NDArray

from gmrfseg.lattice import Lattice, scatter
from gmrfseg.phantoms.phantom import Phantom
from gmrfseg.potts.beta import critical_beta
from gmrfseg.potts.levels import Levels
from gmrfseg.potts.sweep import Sweep
from gmrfseg.threads import Team

#: Enough to forget the start below the critical beta. Above it, domains go on merging for longer.
SWEEPS = 500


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
    """The class of each site, from 0, after `SWEEPS` sweeps from independent labels."""
    sweep, team = Sweep(lattice, Levels.build(classes)), Team()
    field, flat = sweep.field(rng.integers(classes, size=lattice.size)), sweep.no_data()
    for _ in range(SWEEPS):
        sweep(field, beta, flat, rng, team)
    return field.labels


def holed_ellipsoid(shape: tuple[int, ...]) -> NDArray[np.bool_]:
    """The largest ellipse or ellipsoid in the image, with a hole off its centre."""
    x, y, z = np.ix_(*[(2 * np.arange(length) + 1) / length - 1 for length in shape])
    return np.asarray((x**2 + y**2 + z**2 < 1) & ((x - 0.4) ** 2 + y**2 + z**2 > 0.2**2))
