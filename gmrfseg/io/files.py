"""Small things to know of a file: its name, its kind and its hash."""

import hashlib
import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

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


def read_json(path: Path) -> dict[str, Any]:
    """Empty for a file that is absent, or holds no JSON object."""
    with suppress(OSError, ValueError, RecursionError):
        if isinstance(content := json.loads(path.read_text("utf-8")), dict):
            return content
    return {}


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be created ({error.strerror}); choose another output folder with -o."
        ) from None
