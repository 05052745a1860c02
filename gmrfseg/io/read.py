"""Files, folders and nibabel images, checked and turned into scans."""

import os
import zlib
from pathlib import Path

from nibabel.filebasedimages import FileBasedImage, ImageFileError
from nibabel.freesurfer.mghformat import MGHError
from nibabel.minc1 import MincError
from nibabel.parrec import PARRECError
from nibabel.spatialimages import HeaderDataError, ImageDataError
from nibabel.wrapstruct import WrapStructError

from gmrfseg.base.errors import InputError
from gmrfseg.io.files import is_dicom
from gmrfseg.io.formats import arrays, neuro
from gmrfseg.io.formats.common import Origin
from gmrfseg.io.scan import Scan

Source = str | os.PathLike[str] | FileBasedImage

_ITK_READERS = {".mha": "Meta", ".mhd": "Meta", ".png": "PNG", ".tif": "TIFF", ".tiff": "TIFF"}
_ITK_READERS |= {".jpg": "JPEG", ".jpeg": "JPEG", ".bmp": "BMP"}

_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    OverflowError,
    KeyError,
    TypeError,
    SyntaxError,
    zlib.error,
)
_DAMAGE_IN_NIBABEL = (
    HeaderDataError,
    ImageDataError,
    PARRECError,
    MGHError,
    MincError,
    WrapStructError,
)


def read_scan(
    source: Source, role: str = "scan", series: str | None = None, time_axis: int | None = None
) -> Scan:
    """Read a path or a nibabel image.

    `role` names an image that has no file, in messages. `series` picks one in a DICOM folder,
    and `time_axis` an axis of a bare array.
    """
    if isinstance(source, FileBasedImage):
        filename = source.get_filename()
        origin = Origin(filename or f"the {role} image", Path(filename) if filename else None)
    elif isinstance(source, str | os.PathLike):
        origin = Origin(os.fspath(source), Path(source))
    else:
        raise InputError(
            f"The {role} is of type {type(source).__name__}; give a path or a nibabel image."
        )
    name = origin.name
    if series is not None and not (origin.path and origin.path.is_dir()):
        raise InputError(f"--series picks from a DICOM folder, and {name} is none; leave it out.")
    is_array = origin.path and origin.path.suffix.lower() in arrays.SUFFIXES
    if time_axis is not None and not is_array:
        raise InputError(f"{name} has its axes in a fixed order; leave out --time-axis.")
    try:
        if isinstance(source, FileBasedImage):
            return neuro.from_image(source, origin)
        return _read_path(Path(source), origin, series, time_axis)
    except InputError:
        raise
    except ImageFileError:
        raise InputError(
            f"{name} is not a NIfTI image, nor any other that gmrfseg reads; give a NIfTI, "
            "Analyze, MGZ, MINC, PAR/REC, AFNI, ECAT, DICOM, NRRD, MHA, PNG or TIFF file."
        ) from None
    except PermissionError:
        raise InputError(f"{name} cannot be read; check its permissions.") from None
    except FileNotFoundError as error:
        missing = error.filename or "a second file"
        raise InputError(f"{name} needs {missing}, which is missing; copy both.") from None
    except MemoryError:
        raise InputError(f"{name} does not fit in memory; crop it, or allow more.") from None
    except _DAMAGE + _DAMAGE_IN_NIBABEL as error:
        cause = str(error).partition("\n")[0].rstrip(".")
        raise InputError(
            f"{name} is cut off or corrupt ({cause}); copy or convert it again."
        ) from None


def _read_path(path: Path, origin: Origin, series: str | None, time_axis: int | None) -> Scan:
    """The readers that are slow to import are imported when they are needed."""
    if path.is_symlink() and not path.exists():
        raise InputError(
            f"{origin.name} is a link to {path.readlink()}, which is not there; in a DataLad or "
            "git-annex dataset, fetch it with datalad get."
        )
    if not path.exists():
        raise InputError(f"{origin.name} does not exist; check the path.")
    if path.is_file() and path.stat().st_size == 0:
        raise InputError(f"{origin.name} is an empty file; copy or convert it again.")
    suffix = path.suffix.lower()
    if path.is_dir() or is_dicom(path):
        from gmrfseg.io.formats import dicom

        return dicom.read(path, origin, series)
    if suffix in (".raw", ".zraw"):
        return _read_path(_header_of(path, origin.name), origin, series, time_axis)
    if suffix in (".nrrd", ".nhdr"):
        from gmrfseg.io.formats import teem

        return teem.read(path, origin)
    if suffix in _ITK_READERS:
        from gmrfseg.io.formats import itk

        return itk.read(path, origin, f"{_ITK_READERS[suffix]}ImageIO")
    if suffix in arrays.SUFFIXES:
        return arrays.read(path, origin, time_axis)
    return neuro.read(path, origin)


def _header_of(path: Path, name: str) -> Path:
    """The header beside a file of bare voxels that names it."""
    for header in (path.with_suffix(suffix) for suffix in (".mhd", ".nhdr", ".mha")):
        if header.is_file():
            with header.open("rb") as file:
                if os.fsencode(path.name) in file.read(2**16):
                    return header
    raise InputError(
        f"{name} holds bare voxels; give the .mhd or .nhdr header that describes them."
    )
