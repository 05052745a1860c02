"""NIfTI, Analyze, MGH, MINC, PAR/REC, AFNI and ECAT, through nibabel."""

import gzip
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.analyze import AnalyzeImage
from nibabel.ecat import EcatImage
from nibabel.filebasedimages import FileBasedImage
from nibabel.imageglobals import LoggingOutputSuppressor
from nibabel.minc1 import Minc1Image
from nibabel.nifti1 import Nifti1Pair
from nibabel.spatialimages import SpatialImage
from numpy.lib.recfunctions import structured_to_unstructured

from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import Finding, warning
from gmrfseg.io.formats import ecat
from gmrfseg.io.formats.common import Origin
from gmrfseg.io.grid import Grid
from gmrfseg.io.scan import Scan


def read(path: Path, origin: Origin) -> Scan:
    with LoggingOutputSuppressor(), warnings.catch_warnings(action="ignore"):
        if path.name.lower().endswith(ecat.SUFFIXES):
            image: FileBasedImage = ecat.load(path)
        elif path.suffix.lower() in (".par", ".rec"):
            # By default, volumes keep the order of acquisition, which may interleave their kinds.
            image = nibabel.load(path, strict_sort=True)
        else:
            image = nibabel.load(path)
        return from_image(
            image, origin, packed=path if path.suffix.lower() in (".gz", ".mgz") else None
        )


def from_image(image: Any, origin: Origin, packed: Path | None = None) -> Scan:
    """`packed` is a gzip file to check, once the header has passed."""
    if not isinstance(image, SpatialImage):
        raise InputError(f"{origin.name} is a {type(image).__name__}, not a volume; give one.")
    stored: Any = np.dtype(float) if isinstance(image, EcatImage) else image.get_data_dtype()
    colour, axes = stored.names is not None, _axes(image)
    shape = [int(image.shape[axis]) for axis in axes]
    origin.check(
        [*shape, 1, 1][: max(3, len(shape))] + [len(stored)] * colour,
        stored[0] if colour else stored,
    )
    if packed:
        _check_gzip(packed)
    if isinstance(image, Nifti1Pair):
        grid = Grid.from_header(image.header)
    elif image.affine is None or np.shape(image.affine) != (4, 4):
        raise InputError(f"{origin.name} has no affine in three dimensions; convert it to NIfTI.")
    else:
        grid = Grid.from_affine(shape[:3], image.affine)
    with np.errstate(over="ignore", invalid="ignore"):
        data = np.asarray(image.dataobj, None if colour else np.float32).transpose(axes)
    return origin.scan(
        structured_to_unstructured(data) if colour else data,
        grid,
        colour=colour,
        findings=tuple(_oddities(image, grid, origin.name)),
        pet=ecat.record(image) if isinstance(image, EcatImage) else None,
    )


def _axes(image: Any) -> list[int]:
    """The stored axes, with those of space first. MINC stores time first."""
    axes = list(range(len(image.shape)))
    if isinstance(image, Minc1Image) and len(axes) > 3:
        file = getattr(image.dataobj, "minc_file", None)
        names = getattr(file, "_dim_names", ["time", *["space"] * 3])
        axes.sort(key=lambda axis: not names[axis].endswith("space"))
    return axes


def _check_gzip(path: Path) -> None:
    """Read on to the checksum, which nibabel never reaches: damaged data can still inflate."""
    try:
        with gzip.open(path) as stream:
            while stream.read(2**22):
                pass
    except gzip.BadGzipFile as error:
        # Padding after a whole stream is harmless.
        if "Not a gzipped file" not in str(error):
            raise


def _oddities(image: Any, grid: Grid, name: str) -> Iterator[Finding]:
    unsure = (
        "so left and right are uncertain; check the maps against an image of known orientation."
    )
    if isinstance(image, EcatImage) and not ecat.is_head_first_supine(image):
        yield warning(
            "orientation_unknown",
            f"{name} does not say that the patient lay head first and supine, {unsure}",
        )
    if isinstance(image, AnalyzeImage) and not isinstance(image, Nifti1Pair):
        matrix = image.file_map.get("mat")
        if not (matrix and matrix.filename and Path(matrix.filename).exists()):
            yield warning(
                "orientation_unknown",
                f"{name} is an Analyze image, which states no orientation, {unsure}",
            )
    # A qform cannot hold shear, so allow half a voxel.
    if np.isfinite(grid.affine).all() and grid.voxel_ml:
        qform_mm = grid.affine_mm @ np.linalg.solve(grid.affine, grid.qform)
        if not grid.places_voxels_as(qform_mm, tolerance=0.5):
            yield warning(
                "sform_and_qform_differ",
                f"The sform and qform of {name} disagree; the sform was used.",
            )
