"""The corticospinal tract, which in a healthy FLAIR can be as bright as a lesion."""

import numpy as np

from gmrfseg.machine.kernels import Floats

#: From the pons to the motor cortex, in the template's mm.
_COURSE = np.array(
    [(5, -24, -34), (13, -19, -16), (21, -18, 0), (24, -20, 12), (25, -23, 35), (17, -28, 66)]
)


def nearness_to_tract(x: Floats, y: Floats, z: Floats, width: float = 5.0) -> Floats:
    """1 on the middle line of either tract. It fans out to twice its `width` above the capsule."""
    across, along = (np.interp(z, _COURSE[:, 2], _COURSE[:, axis]) for axis in (0, 1))
    squares = ((np.abs(x) - across) ** 2 + (y - along) ** 2) / np.interp(z, (12, 50), (1, 2)) ** 2
    return np.asarray(np.exp(-np.minimum(squares / width**2 / 2, 20)), np.float32)
