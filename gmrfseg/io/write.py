"""The writers of images, tables and JSON, and how a file appears whole or not at all."""

import csv
import io
import json
import os
import re
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from isal import igzip
from nibabel.nifti1 import Nifti1Header
from numpy.typing import NDArray

_PARTIAL = ".gmrfseg-part"
_SIGNED = re.compile(r"[+-]\d*\.?\d+([eE][+-]?\d+)?")


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and rename it to `path` if all goes well."""
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{_PARTIAL}")
    try:
        yield temporary
        # Else a node's crash could keep the rename, and lose the content. Windows syncs only a
        # file that is open for writing.
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def remove_leftovers(folder: Path) -> None:
    """The temporary files of a writer that was killed."""
    for path in folder.glob(f".*{_PARTIAL}"):
        path.unlink(missing_ok=True)


def write_image(path: Path, header: Nifti1Header, pieces: Iterable[NDArray[Any]]) -> None:
    """Write a .nii.gz file from volumes or flat parts of them, so that it is never whole in memory.

    The file holds no name or time: equal images give equal bytes.
    """
    header = header.copy()
    header.set_slope_inter(1, 0)
    with (
        path.open("wb") as file,
        igzip.IGzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as stream,
    ):
        header.write_to(stream)
        for piece in pieces:
            stream.write(np.asarray(piece, header.get_data_dtype()).ravel(order="F").data)


def write_text(path: Path, text: str) -> None:
    path.write_text(text, encoding="utf-8", errors="replace", newline="\n")


def plain(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings as JSON gives them back: with Python's numbers, and lists for tuples."""
    return dict(json.loads(json.dumps(settings, default=lambda number: number.item())))


def write_json(path: Path, content: object) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def write_table(path: Path, rows: Sequence[dict[str, object]], columns: Sequence[str] = ()) -> None:
    """Write rows as tab-separated values, under a header of `columns` or of their keys."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows([_cells(columns or rows[0].keys()), *(_cells(row.values()) for row in rows)])
    write_text(path, text.getvalue())


def _cells(values: Iterable[object]) -> Iterator[str]:
    for value in values:
        if isinstance(value, float):
            yield f"{value:.8g}"
        else:
            # A spreadsheet would run a cell that starts like a formula.
            text = "n/a" if value is None else str(value)
            runs = text.lstrip().startswith(("=", "+", "-", "@")) and not _SIGNED.fullmatch(text)
            yield f"'{text}" if runs else text
