"""File names, and the checks that an output folder must pass before any work is done."""

import hashlib
import os
import re
from collections.abc import Iterable
from pathlib import Path

from gmrfseg.base.errors import InputError


def stem(path: Path) -> str:
    """A file's name without its format's extension, even a double one such as .nii.gz."""
    if os.path.isdir(path):
        return Path(os.path.abspath(path)).name
    return re.sub(r"\.[^.]+(\.(gz|bz2|zst))?$", "", path.name, flags=re.IGNORECASE) or path.name


def is_dicom(path: Path) -> bool:
    """By the mark after its preamble, or for an old file without one, by its extension."""
    if not path.is_file() or path.name.startswith("._"):
        return False
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM" or path.suffix.lower() in (".dcm", ".ima")


def sha256(path: Path) -> str:
    """Of a file, or of the hashes of a folder's files."""
    if path.is_dir():
        hashes = sorted(sha256(each) for each in path.rglob("*") if each.is_file())
        return hashlib.sha256("".join(hashes).encode()).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def check_folder(
    folder: Path, names: Iterable[str], *, overwrite: bool, inputs: Iterable[Path] = ()
) -> None:
    """Refuse a folder where the files `names` cannot be written, or not without loss.

    It creates nothing, so that a later refusal leaves nothing behind.
    """
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not os.path.isdir(nearest):
        raise InputError(f"{nearest} is not a folder; choose another output folder with -o.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest} cannot be written to; choose another output folder with -o.")
    present = [folder / name for name in names if (folder / name).exists()]
    sources = [source for source in inputs if source.exists()]
    for path in present:
        if path.is_dir() or any(path.samefile(source) for source in sources):
            kind = "a folder" if path.is_dir() else "an input"
            raise InputError(f"{path} is {kind} but has an output's name; choose another -o.")
    if present and not overwrite:
        raise InputError(
            f"{folder} already holds {present[0].name}; add --overwrite, or choose another -o."
        )


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be created ({error.strerror}); choose another output folder with -o."
        ) from None
