"""Images and x-y-time cubes in files with no geometry: dotTHz, HDF5, MATLAB and NumPy."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from gmrfseg.base.errors import InputError
from gmrfseg.io.formats.common import Origin
from gmrfseg.io.grid import MM_PER_UNIT, Grid
from gmrfseg.io.scan import Scan

SUFFIXES = (".thz", ".h5", ".hdf5", ".hdf", ".mat", ".npy")

_TIME_NAMES = ("t", "time", "times", "time_axis", "delay")


class Found(NamedTuple):
    """An array (x, y[, time]), not yet read if the file allows that, and its pixel size in mm."""

    array: Any
    spacing: tuple[float, float] | None = None


def read(path: Path, origin: Origin) -> Scan:
    array, spacing = _read_array(path, origin)
    grid = Grid.from_affine(
        array.shape[:2] + (1,) * (array.ndim - 2), np.diag([*(spacing or (1, 1)), 1, 1])
    )
    return origin.scan(array, grid, is_cube=array[0, 0].size > 1, placed=False)


def _read_array(path: Path, origin: Origin) -> Found:
    name = origin.name

    def load(found: Found) -> Found:
        if found.array.ndim not in (2, 3):
            raise InputError(
                f"{name} has {found.array.ndim} axes; give an x-y image or an x-y-time cube."
            )
        origin.check(np.insert(found.array.shape, 2, 1).tolist(), found.array.dtype)
        return found._replace(array=np.array(found.array, np.float32))

    if path.suffix.lower() == ".npy":
        return load(Found(np.lib.format.open_memmap(path, "r")))
    if path.suffix.lower() == ".mat" and not h5py.is_hdf5(path):
        from scipy.io import matlab

        try:
            for _, shape, _ in matlab.whosmat(path):
                origin.check([1, 1, 1, max(math.prod(shape), 1)], np.float32)
            variables = matlab.loadmat(path)
        except (matlab.MatReadError, IndexError, TypeError) as error:
            raise ValueError(error) from None
        return load(
            Found(
                _only_image({k: v for k, v in variables.items() if isinstance(v, np.ndarray)}, name)
            )
        )
    with h5py.File(path, "r", locking=False) as file:
        groups = {
            key: g
            for key, g in file.items()
            if isinstance(g, h5py.Group) and "dsDescription" in g.attrs
        }
        if groups:
            return load(_dotthz(groups, name))
        datasets: dict[str, h5py.Dataset] = {}
        file.visititems(
            lambda key, item: (
                datasets.update({key: item}) if isinstance(item, h5py.Dataset) else None
            )
        )
        # MATLAB's HDF5 files hold every array with its axes reversed.
        from_matlab = path.suffix.lower() == ".mat"
        found = load(Found(_only_image(datasets, name, time_axis=0 if from_matlab else -1)))
        return Found(found.array.T) if from_matlab else found


def _only_image(arrays: Mapping[str, Any], name: str, time_axis: int = -1) -> Any:
    """The file's one cube or, with no cube, its one 2D image."""
    numeric = {key: a for key, a in arrays.items() if a.dtype.kind in "biufc" and a.shape}
    cubes = [key for key, a in numeric.items() if a.ndim == 3]
    keys = cubes or [key for key, a in numeric.items() if a.ndim == 2 and min(a.shape) > 2]
    if not keys:
        raise InputError(
            f"{name} holds single pulses or no data, not an image; give an x-y-time cube."
        )
    if len(keys) > 1:
        raise InputError(
            f"{name} holds several images ({', '.join(keys[:5])}); save one in a file of its own."
        )
    image, folder = numeric[keys[0]], keys[0].rpartition("/")[0]
    for key, times in numeric.items():
        beside, _, own_name = key.rpartition("/")
        is_time = (
            re.sub(r"\s*[\[(].*", "", own_name.lower()) in _TIME_NAMES
            and max(times.shape) == times.size
        )
        if cubes and beside == folder and is_time and times.size != image.shape[time_axis]:
            raise InputError(
                f"{name} has a time axis of {times.size} points, but pulses of "
                f"{image.shape[time_axis]}; export it again, with time as the cube's last axis."
            )
    return image


def _dotthz(groups: Mapping[str, h5py.Group], name: str) -> Found:
    """A measurement's datasets ds1, ds2, ... are named by its ``dsDescription``."""
    datasets = {
        f"{title}/{label}": group[f"ds{number}"]
        for title, group in groups.items()
        for number, label in enumerate(_described(group, "ds"), 1)
        if f"ds{number}" in group
    }
    image = _only_image({key: d for key, d in datasets.items() if d.ndim != 2}, name)
    sizes = {}
    for number, label in enumerate(_described(image.parent, "md"), 1):
        match = re.fullmatch(r"(d[xy])\s*(?:[\[(]\s*(\S+?)\s*[\])])?", label.lower())
        text = _text(image.parent.attrs.get(f"md{number}")) if match else ""
        if match and (match[2] or "mm") in MM_PER_UNIT and re.fullmatch(r"-?[\d.]+(e-?\d+)?", text):
            sizes[match[1]] = abs(float(text)) * MM_PER_UNIT[match[2] or "mm"]
    known = len(sizes) == 2 and min(sizes.values()) > 0
    return Found(image, (sizes["dx"], sizes["dy"]) if known else None)


def _described(group: h5py.Group, kind: str) -> list[str]:
    """The names in ``time, dataset`` or ``ds1:Sample, ds2:Ref``."""
    parts = _text(group.attrs.get(f"{kind}Description")).split(",")
    return [re.sub(rf"^{kind}\d+\s*:", "", part.strip()).strip() for part in parts]


def _text(attribute: object) -> str:
    """An attribute may be a scalar, an array, or empty."""
    if attribute is None or isinstance(attribute, h5py.Empty):
        return ""
    items: NDArray[Any] = np.atleast_1d(np.asarray(attribute))
    return ",".join(
        i.decode(errors="replace") if isinstance(i, bytes) else str(i) for i in items.flat
    )
