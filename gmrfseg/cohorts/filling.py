"""A FLAIR's lesions, as the ``--lesions`` of the T1 of the same session."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gmrfseg.cohorts.selection import entities_of
from gmrfseg.cohorts.task import Task
from gmrfseg.io.folder import OutputFolder
from gmrfseg.io.read import read_scan
from gmrfseg.io.write import write_image
from gmrfseg.runs.store import FILE_NAME

log = logging.getLogger("gmrfseg")

#: In the folder of a T1's run: the lesions on its grid.
LESIONS = "flair_lesions.nii.gz"


def flair_for(t1: Task, flairs: Sequence[Task]) -> Task | None:
    """Among those of its session, the one of the same run, or else the first."""
    run = entities_of(t1.scan).get("run")
    return min(flairs, key=lambda flair: entities_of(flair.scan).get("run") != run, default=None)


def lesions_for(t1: Task, flair: Task | None) -> Path | None:
    """A run that has begun goes on with the lesions that it had, or without."""
    folder = OutputFolder(t1.folder, "task")
    if t1.overwrite or not (t1.folder / FILE_NAME).exists():
        with folder.held():
            folder.remove([LESIONS])
            if flair and not _fault(flair):
                _write(folder, flair, t1)
    return t1.folder / LESIONS if LESIONS in folder.names() else None


def warn_if_unmet(t1: Task, flair: Task | None, *, wanted: bool) -> None:
    """Say where a finished T1 did not get what was asked for, and why."""
    summary = t1.summary()
    if summary and "lesion_ml" in summary and not wanted:
        log.warning("%s keeps the lesions that it began with; --overwrite drops them.", t1.name)
    if summary and "lesion_ml" not in summary and flair:
        reason = _fault(flair) or "could not be registered to it, or came later (see --overwrite)"
        log.warning("%s takes no account of lesions: %s %s.", t1.name, flair.name, reason)


def _fault(flair: Task) -> str | None:
    summary = flair.summary()
    if not summary or flair.error():
        return "has no result"
    return "is in doubt" if summary["quality"] == "doubtful" else None


def _write(folder: OutputFolder, flair: Task, t1: Task) -> None:
    from gmrfseg.anatomy.rigid import resampled_mask  # Only a worker needs ITK.

    scan = read_scan(t1.scan)
    lesions = resampled_mask(read_scan(flair.folder / "dseg.nii.gz"), read_scan(flair.scan), scan)
    if lesions is not None:
        folder.write(LESIONS, write_image, scan.grid.header(np.dtype(np.uint8)), [lesions])
