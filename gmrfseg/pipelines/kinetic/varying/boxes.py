"""Linear maps that act on each axis of a box by itself, such as a blur."""

from collections.abc import Sequence

import numpy as np

from gmrfseg.machine.kernels import Floats


def along_axes(matrices: Sequence[Floats], boxes: Floats) -> Floats:
    """`boxes` (n, x, y, z), with one of the `matrices` applied along each of x, y and z."""
    first, second, third = matrices
    count, x, y, z = boxes.shape
    out = (first @ boxes.reshape(count, x, y * z)).reshape(-1, y, z)
    out = (second @ out).reshape(-1, z) @ third.T
    return out.reshape(count, len(first), len(second), len(third))


def transposed(matrices: Sequence[Floats]) -> list[Floats]:
    return [np.ascontiguousarray(matrix.T) for matrix in matrices]
