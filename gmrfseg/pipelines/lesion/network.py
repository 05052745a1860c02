"""The lesion network on a real FLAIR, through onnxruntime. Its training shares the layout here.

It sees one slice with its two neighbours, in which normal white matter is 1 and all outside the
mask is 0, and answers the log odds of a lesion at each pixel. So thick slices are never
interpolated. A scan of thin slices is seen in all three planes, and gets the mean.

A model file's effects hold only for these weights: new ones need a new feature's name.
"""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from nibabel import orientations

from gmrfseg.io.grid import Affine, transformed
from gmrfseg.io.volume import Volume, block_affine
from gmrfseg.machine.kernels import Floats
from gmrfseg.machine.onnx import session_of
from gmrfseg.machine.threads import Team

WEIGHTS = Path(__file__).with_name("network.onnx")

#: It knows pixels of these sizes, in the template's mm. Others are resampled to the middle.
PIXEL_MM = (0.88, 1.32)

#: Slices are thick from so many mm. The neighbours of a thin one lie so many slices away.
THICK_MM, THIN_REACH = 2.6, 2

#: A slice's sides are multiples of the first, and its context is given for every second so many.
SIDE_UNIT, CONTEXT_STRIDE = 8, 4

#: The log odds where it is not asked.
_NOWHERE = -12.0


def context_of(affine: Affine, axis: int, index: float, shape: tuple[int, ...]) -> Floats:
    """Where a slice of this `shape` lies, how thick it is, and its plane, (7, rows, columns).

    `affine` leads from the voxels, whose axes run about as the template's do, to its mm.
    """
    rows, columns = np.indices([side // CONTEXT_STRIDE for side in shape], np.float32)
    pixels = [CONTEXT_STRIDE * each.ravel() + (CONTEXT_STRIDE - 1) / 2 for each in (rows, columns)]
    pixels.insert(axis, np.full(rows.size, index, np.float32))
    x, y, z = transformed(affine, np.array(pixels)).reshape(3, *rows.shape)
    thickness = np.linalg.norm(affine[:3, axis])
    constants = [np.log(thickness) * (thickness > THICK_MM), *(np.arange(3) == axis)]
    places = [np.abs(x) / 80, (y + 18) / 100, (z - 8) / 90]
    return np.array([*places, *(np.full(rows.shape, each) for each in constants)], np.float32)


def log_odds(brain: Volume, team: Team) -> Floats:
    """On the grid of `brain`, whose affine leads to the template."""
    turn = orientations.io_orientation(brain.affine)
    upright = Volume(
        orientations.apply_orientation(brain.data, turn),
        brain.affine @ orientations.inv_ornt_aff(turn, brain.data.shape),
    )
    spacing = upright.spacing
    thick = (spacing > max(THICK_MM, 1.5 * np.median(spacing))) & (spacing == spacing.max())
    seen = _at_a_known_size(upright, thick | (spacing >= PIXEL_MM[0]) & (spacing <= PIXEL_MM[1]))
    session, axes = session_of(WEIGHTS), np.flatnonzero(thick if thick.any() else ~thick).tolist()
    total = np.zeros(seen.data.shape, np.float32)
    for axis in axes:
        answer = partial(_answer, session, seen, axis, 1 if thick.any() else THIN_REACH)
        total += np.stack(team.map(answer, range(total.shape[axis])), axis) / np.float32(len(axes))
    # Resampling puts zero beyond the edge.
    above = Volume(total - np.float32(_NOWHERE), seen.affine)
    return above.resampled(brain.data.shape, brain.affine) + np.float32(_NOWHERE)


def _at_a_known_size(brain: Volume, kept: np.typing.NDArray[np.bool_]) -> Volume:
    """Along the axes that are not `kept`."""
    if kept.all():
        return brain
    size = float(np.mean(PIXEL_MM))
    factors = np.where(kept, 1, size / brain.spacing)
    affine, shape = block_affine(brain.affine, factors), np.ceil(brain.data.shape / factors)
    return Volume(brain.blurred_to(size).resampled(tuple(shape.astype(int)), affine), affine)


def _answer(session: Any, brain: Volume, axis: int, reach: int, index: int) -> Floats:
    """For the part of one slice that holds brain."""
    slices = np.moveaxis(brain.data, axis, 0)
    answer = np.full(slices.shape[1:], _NOWHERE, np.float32)
    if not slices[index].any():
        return answer
    used = [np.flatnonzero(slices[index].any(axis=other))[[0, -1]] for other in (1, 0)]
    box = tuple(slice(max(first - 4, 0), last + 5) for first, last in used)
    near = np.clip([index - reach, index, index + reach], 0, len(slices) - 1)
    image = slices[near, box[0], box[1]]
    rows, columns = image.shape[1:]
    image = np.pad(image, [(0, 0), (0, -rows % SIDE_UNIT), (0, -columns % SIDE_UNIT)])
    shift = np.eye(4)
    shift[:3, 3] = np.insert([part.start for part in box], axis, 0)
    context = context_of(brain.affine @ shift, axis, index, image.shape[1:])
    (found,) = session.run(None, {"image": image[None], "context": context[None]})
    answer[box] = np.maximum(found[0, :rows, :columns], _NOWHERE)
    return answer
