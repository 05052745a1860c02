"""Statistics that know no file and no organ: the lattice, priors on it, and their samplers."""
