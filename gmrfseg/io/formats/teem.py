"""NRRD, through pynrrd: ITK reads neither its bzip2 encoding nor its units."""

from pathlib import Path
from typing import Any

import nrrd
import numpy as np
from numpy.typing import NDArray

from gmrfseg.base.errors import InputError
from gmrfseg.io.formats.common import Origin
from gmrfseg.io.grid import MM_PER_UNIT, Affine, Grid
from gmrfseg.io.scan import Scan

_SPATIAL_KINDS = ("domain", "space", "none", "???")


def read(path: Path, origin: Origin) -> Scan:
    try:
        with path.open("rb") as file:
            header: Any = nrrd.read_header(file)
            space = _spatial_axes(header)
            axes = space + [axis for axis in range(header["dimension"]) if axis not in space]
            sizes = header["sizes"][axes].tolist()
            origin.check([*sizes[: len(space)], 1, 1][:3] + sizes[len(space) :], np.float32)
            data = nrrd.read_data(header, file, str(path)).transpose(axes)
    except (nrrd.NRRDError, StopIteration, KeyError, IndexError) as error:
        raise ValueError(error) from None
    kinds = [kind.lower() for kind in header.get("kinds", [])]
    if "complex" in kinds:
        origin.check(sizes[:3], complex)
    grid = Grid.from_affine(sizes[: len(space)], _affine(header, space, origin.name))
    colour = any(kind.startswith("rgb") for kind in kinds)
    return origin.scan(data, grid, colour=colour, placed="space directions" in header)


def _spatial_axes(header: dict[str, Any]) -> list[int]:
    if "space directions" in header:
        spatial = [
            step is not None and np.nan_to_num(step[:3]).any()
            for step in header["space directions"]
        ]
    else:
        spatial = [
            k.lower() in _SPATIAL_KINDS
            for k in header.get("kinds", ["domain"] * header["dimension"])
        ]
    return [axis for axis, is_spatial in enumerate(spatial) if is_spatial][:3]


def _millimetres(units: list[str], name: str) -> NDArray[np.float64]:
    """In one unit of each of three axes. An axis with none takes that of the first that has one."""
    words = [unit.strip('"').lower() for unit in units]
    usual = next(filter(None, words), "mm")
    words = [word or usual for word in (*words, "", "")[:3]]
    if unknown := [word for word in words if word.removesuffix("s") not in MM_PER_UNIT]:
        raise InputError(f"{name} gives lengths in {unknown[0]!r}; save it in mm.")
    return np.array([MM_PER_UNIT[word.removesuffix("s")] for word in words])


def _affine(header: dict[str, Any], space: list[int], name: str) -> Affine:
    affine = np.eye(4)
    if "space directions" in header:
        steps = np.array([header["space directions"][axis][:3] for axis in space]).T
        affine[: len(steps), : len(space)] = steps
        affine[: len(steps), 3] = np.nan_to_num(
            header.get("space origin", np.zeros(3))[: len(steps)]
        )
    elif "spacings" in header:
        affine[range(len(space)), range(len(space))] = np.nan_to_num(
            header["spacings"][space], nan=1
        )
    # "space units" has one for each axis of the world, and "units" one for each of the array.
    if "space units" in header:
        affine[:3] *= _millimetres(header["space units"][:3], name)[:, None]
    elif "units" in header:
        scales = _millimetres([header["units"][axis] for axis in space], name)
        affine[:3] *= [*scales, scales[0]]
    if len(space) == 2:
        normal = np.cross(affine[:3, 0], affine[:3, 1])
        affine[:3, 2] = normal / (np.linalg.norm(normal) or 1)
    # As in ITK, a space that names no sides is LPS.
    words = header.get("space", "lps").lower().removesuffix("-time").removesuffix("t").split("-")
    sides = words[0] if len(words) == 1 else "".join(word[0] for word in words)
    signs = {"ras": [1, 1, 1, 1], "las": [-1, 1, 1, 1]}.get(sides, [-1, -1, 1, 1])
    return np.asarray(np.diag(signs) @ affine)
