"""Files and nibabel images, checked and turned into scans."""

import gzip
import math
import os
import zlib
from functools import partial
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.ecat import EcatImage
from nibabel.filebasedimages import FileBasedImage, ImageFileError
from nibabel.imageglobals import LoggingOutputSuppressor
from nibabel.nifti1 import Nifti1Header, Nifti1Pair
from nibabel.spatialimages import HeaderDataError

from gmrfseg.errors import InputError
from gmrfseg.io import arrays, ecat
from gmrfseg.io.grid import Grid
from gmrfseg.io.scan import Scan
from gmrfseg.settings import MAX_CHANNELS

Source = str | os.PathLike[str] | FileBasedImage

#: Voxels times volumes. It keeps indices within 32 bits, and stops a corrupt header early.
MAX_VALUES = 2**31 - 1

_DAMAGE = (OSError, EOFError, ValueError, OverflowError, zlib.error, HeaderDataError)


def read_scan(source: Source, role: str = "scan") -> Scan:
    """Read a path or a nibabel image. `role` names an image that has no file, in messages."""
    if isinstance(source, FileBasedImage):
        filename = source.get_filename()
        name, path = filename or f"the {role} image", Path(filename) if filename else None
    elif isinstance(source, str | os.PathLike):
        name, path = os.fspath(source), Path(source)
    else:
        raise InputError(
            f"The {role} is of type {type(source).__name__}; give a path or a nibabel image."
        )
    try:
        if isinstance(source, FileBasedImage):
            return _to_scan(source, name, path)
        return _read_file(Path(source), name)
    except InputError:
        raise
    except ImageFileError:
        raise InputError(f"{name} is not a NIfTI image; give a .nii or .nii.gz file.") from None
    except PermissionError:
        raise InputError(f"{name} cannot be read; check its permissions.") from None
    except MemoryError:
        raise InputError(f"{name} does not fit in memory; crop it, or allow more.") from None
    except _DAMAGE as error:
        cause = str(error).partition("\n")[0].rstrip(".")
        raise InputError(
            f"{name} is cut off or corrupt ({cause}); copy or convert it again."
        ) from None


def _read_file(path: Path, name: str) -> Scan:
    if not path.exists():
        raise InputError(f"{name} does not exist; check the path.")
    if path.is_dir():
        raise InputError(f"{name} is a folder; give a .nii or .nii.gz file.")
    if path.stat().st_size == 0:
        raise InputError(f"{name} is an empty file; copy or convert it again.")
    if path.suffix.lower() in arrays.SUFFIXES:
        return _array_scan(path, name)
    if path.suffix.lower() == ".gz":
        _check_gzip(path)
    with LoggingOutputSuppressor():
        is_ecat = path.name.lower().endswith(ecat.SUFFIXES)
        image = ecat.load(path) if is_ecat else nibabel.load(path)
    return _to_scan(image, name, path)


def _array_scan(path: Path, name: str) -> Scan:
    array, spacing = arrays.read_array(path, name, partial(_check_values, name))
    header = Nifti1Header()
    header.set_data_shape(array.shape[:2] + (1,) * (array.ndim - 2))
    affine = np.diag([*(spacing or (1, 1)), 1, 1])
    header.set_sform(affine, "aligned")
    header.set_qform(affine, "aligned")
    header.set_xyzt_units("mm")
    data = array.reshape(*array.shape[:2], 1, -1)
    return Scan(data, Grid.from_header(header), name, path, is_cube=data.shape[3] > 1, placed=False)


def _check_gzip(path: Path) -> None:
    """Read on to the checksum, which nibabel never reaches: damaged data can still inflate."""
    try:
        with gzip.open(path) as stream:
            while stream.read(2**22):
                pass
    except gzip.BadGzipFile as error:
        # Padding after a whole stream is harmless, and nibabel refuses a file that is no gzip.
        if "Not a gzipped file" not in str(error):
            raise


def _to_scan(image: FileBasedImage, name: str, path: Path | None) -> Scan:
    if not isinstance(image, Nifti1Pair | EcatImage):
        raise InputError(f"{name} is a {type(image).__name__}; convert it to NIfTI.")
    _check_values(
        name,
        image.shape,
        image.header.get_data_dtype() if isinstance(image, Nifti1Pair) else np.dtype(float),
    )
    if isinstance(image, EcatImage):
        grid, metadata = Grid.from_header(ecat.geometry(image)), ecat.metadata(image)
    else:
        grid, metadata = Grid.from_header(image.header), {}
    if not np.isfinite(grid.affine).all() or grid.voxel_ml == 0:
        raise InputError(f"{name} has a singular affine; repair its sform or qform.")
    with np.errstate(over="ignore", invalid="ignore"):
        data = np.asarray(image.dataobj, np.float32).reshape((*grid.shape, -1), order="F")
    is_cube = grid.shape[2] == 1 and data.shape[3] > MAX_CHANNELS
    warnings = ecat.warnings(image, name) if isinstance(image, EcatImage) else ()
    return Scan(
        data,
        grid,
        name,
        path,
        warnings or _geometry_warnings(grid, name),
        is_cube,
        metadata=metadata,
    )


def _check_values(name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    volumes = [length for length in shape[3:] if length != 1]
    if len(volumes) > 1 or not 0 < math.prod(map(int, shape)) <= MAX_VALUES:
        raise InputError(
            f"{name} claims the shape {'x'.join(map(str, shape))}; give an image of at most four "
            f"dimensions and {MAX_VALUES:,} values."
        )
    if dtype.kind not in "biuf":
        raise InputError(f"{name} holds complex or colour voxels; convert it to real numbers.")


def _geometry_warnings(grid: Grid, name: str) -> tuple[str, ...]:
    # A qform cannot hold shear, so allow half a voxel.
    qform_mm = grid.affine_mm @ np.linalg.solve(grid.affine, grid.qform)
    if grid.places_voxels_as(qform_mm, tolerance=0.5):
        return ()
    return (f"The sform and qform of {name} disagree; the sform was used.",)
