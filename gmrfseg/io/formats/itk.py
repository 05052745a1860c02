"""MetaImage files and pictures, through SimpleITK, which also decodes DICOM's pixels."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk  # noqa: N813
from numpy.typing import NDArray
from PIL.PngImagePlugin import PngImageFile

from gmrfseg.io.formats.common import LPS_TO_RAS, Origin
from gmrfseg.io.grid import Grid
from gmrfseg.io.scan import Scan


def read(path: Path, origin: Origin, kind: str) -> Scan:
    """`kind` names ITK's reader. Only a MetaImage says where its voxels lie."""
    if kind == "PNGImageIO" and _is_grey_with_alpha(path):
        return _grey_with_alpha(path, origin)
    with _failures():
        reader = _reader(path, kind)
        reader.ReadImageInformation()
        size, parts, rank = reader.GetSize(), reader.GetNumberOfComponents(), reader.GetDimension()
        is_complex = "complex" in sitk.GetPixelIDValueAsString(reader.GetPixelID())
        origin.check([*size, *[1] * (3 - rank), parts], complex if is_complex else np.float32)
    space = slice(min(rank, 3))
    affine = np.eye(4)
    directions = np.reshape(reader.GetDirection(), (rank, rank))
    affine[space, space] = (directions * reader.GetSpacing())[space, space]
    affine[space, 3] = reader.GetOrigin()[space]
    grid, picture = Grid.from_affine(size[space], LPS_TO_RAS @ affine), kind != "MetaImageIO"
    return origin.scan(pixels(path, kind), grid, colour=picture and parts > 1, placed=not picture)


def pixels(path: Path, kind: str) -> NDArray[Any]:
    """(x, y, ...), with any components last."""
    with _failures():
        image = _reader(path, kind).Execute()
    array = sitk.GetArrayFromImage(image).T
    return np.moveaxis(array, 0, -1) if array.ndim > image.GetDimension() else array


def _is_grey_with_alpha(path: Path) -> bool:
    """SimpleITK has no pixel type for such a PNG."""
    with path.open("rb") as file:
        return file.read(26)[25:] == b"\x04"


def _grey_with_alpha(path: Path, origin: Origin) -> Scan:
    with PngImageFile(path) as picture:
        origin.check([*picture.size, 1, 2], np.uint8)
        grid = Grid.from_affine(picture.size, LPS_TO_RAS)
        return origin.scan(np.asarray(picture)[..., 0].T, grid, placed=False)


def _reader(path: Path, kind: str) -> sitk.ImageFileReader:
    reader = sitk.ImageFileReader()
    reader.SetImageIO(kind)
    reader.SetFileName(os.fspath(path))
    return reader


@contextmanager
def _failures() -> Iterator[None]:
    """ITK's libraries print their complaints to the process's stderr, and then raise a long one."""
    sys.stderr.flush()
    kept = os.dup(2)
    try:
        with open(os.devnull, "w") as complaints:
            os.dup2(complaints.fileno(), 2)
            yield
    except RuntimeError:
        raise ValueError("its header or its pixels cannot be decoded") from None
    finally:
        os.dup2(kept, 2)
        os.close(kept)
