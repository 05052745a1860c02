"""The largest inputs that gmrfseg takes."""

#: With its mixed and outlier levels, a site's label must fit in a byte.
MAX_CLASSES = 40

#: Voxels times volumes. It keeps indices within 32 bits, and stops a corrupt header early.
MAX_VALUES = 2**31 - 1

#: The search for kinetic clusters takes the principal components of the frames.
MAX_FRAMES = 4096

#: The cost of a step grows with the square of the number of channels.
MAX_CHANNELS = 32

#: Each of a regression's coefficients is a field, with three maps.
MAX_TERMS = 64
