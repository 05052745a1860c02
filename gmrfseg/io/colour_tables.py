"""The names and colours of a label map, as viewers read them."""

from collections.abc import Mapping, Sequence
from typing import Any

from gmrfseg.io.folder import OutputFolder
from gmrfseg.io.write import write_text


def colour_table_names(stem: str) -> tuple[str, str]:
    return f"{stem}_itksnap.txt", f"{stem}_freeview.txt"


def write_colour_tables(
    folder: OutputFolder, stem: str, labels: Sequence[Mapping[str, Any]]
) -> None:
    """Each of `labels` has an ``index``, a ``name``, and a ``color`` such as ``#0072b2``."""
    snap = ["# ITK-SNAP label descriptions: index, RGB, opacity, visible, mesh visible, name"]
    snap += ['0 0 0 0 0 0 0 "Clear Label"']
    freeview = ["# FreeSurfer lookup table: index, name, RGB, transparency", "0 Unknown 0 0 0 0"]
    for label in labels:
        rgb = " ".join(map(str, bytes.fromhex(label["color"][1:])))
        # Neither format has escapes: a quote ends a name in one, and a space in the other.
        words = label["name"].replace('"', "'").split()
        snap.append(f'{label["index"]} {rgb} 1 1 1 "{" ".join(words)}"')
        freeview.append(f"{label['index']} {'-'.join(words)} {rgb} 0")
    for name, lines in zip(colour_table_names(stem), (snap, freeview), strict=True):
        folder.write(name, write_text, "\n".join(lines) + "\n")
