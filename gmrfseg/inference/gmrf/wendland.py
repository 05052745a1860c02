"""Smooth bumps on a regular grid of knots: Wendland functions (Habimana 2022, section 2.3.1)."""

from itertools import product

import numpy as np
from scipy import sparse

from gmrfseg.inference.lattice import Lattice
from gmrfseg.machine.kernels import Array

#: A function reaches this many knot spacings.
REACH = 2


def wendland(distance: Array) -> Array:
    """At distances in units of the function's reach."""
    return np.asarray(np.maximum(1 - distance, 0) ** 6 * (35 * distance**2 + 18 * distance + 3) / 3)


def wendland_basis(lattice: Lattice, spacing_mm: float) -> tuple[sparse.csr_array, Lattice]:
    """The functions at the sites, (sites, knots), and the lattice of the knots that reach any.

    At each site the functions are scaled to sum to 1, so that a flat field has no ripple.
    """
    indices = np.column_stack(np.unravel_index(lattice.positions, lattice.box))
    places = (indices * lattice.spacing / spacing_mm)[:, lattice.axes]
    places = places - places.min(axis=0) + REACH
    below = places.astype(np.int32)
    shape = (*(below.max(axis=0) + REACH + 1), 1)[:3]
    sites, knots, values = [], [], []
    for step in product(range(1 - REACH, REACH + 1), repeat=places.shape[1]):
        value = wendland(np.linalg.norm(below + step - places, axis=1) / REACH)
        near = np.flatnonzero(value > 1e-3).astype(np.int32)
        sites.append(near)
        knots.append(np.ravel_multi_index(tuple((below[near] + step).T), shape[: len(step)]))
        values.append(value[near])
    used = np.zeros(shape, bool)
    used.flat[np.concatenate(knots)] = True
    grid = Lattice.from_mask(used)
    column = np.empty(used.size, np.int32)
    column[grid.gather(np.arange(used.size).reshape(shape))] = np.arange(grid.size)
    entries = np.concatenate(values), (np.concatenate(sites), column[np.concatenate(knots)])
    basis = sparse.csr_array(entries, (len(places), grid.size))
    basis.data /= np.repeat(basis.sum(axis=1), np.diff(basis.indptr))
    return basis, grid
