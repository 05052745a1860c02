"""Dense twins of the package's structures, slow and plain."""

from itertools import product

import numpy as np


def coupling_matrix(lattice):
    """The weight between each pair of sites, (sites, sites)."""
    places = np.column_stack(np.unravel_index(lattice.voxels(), lattice.shape, order="F"))
    gaps = places[:, None] - places
    half = sum(
        w * (gaps == s).all(axis=2) for s, w in zip(lattice.steps, lattice.weights, strict=True)
    )
    return half + half.T


def bias_design(basis, cells):
    """The centred basis functions at each site, (sites, functions)."""
    x, y, z = basis.factors
    design = np.kron(np.kron(x, y), z)[:, basis.kept][cells]
    return design - design.mean(axis=0)


def enumerate_potts(lattice, classes):
    """Every labelling of a tiny lattice, and the total weight of the like pairs in each."""
    states = np.array(list(product(range(classes), repeat=lattice.size)))
    alike = states[:, :, None] == states[:, None]
    return states, (alike * coupling_matrix(lattice)).sum(axis=(1, 2)) / 2
