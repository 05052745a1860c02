"""A FLAIR, as the ``--flair`` of the T1 of the same session."""

import logging
from collections.abc import Sequence
from typing import Any

from gmrfseg.cohorts.selection import entities_of
from gmrfseg.cohorts.task import Task
from gmrfseg.io.folder import OutputFolder
from gmrfseg.runs.store import FILE_NAME, read_record

log = logging.getLogger("gmrfseg")

#: In the folder of a T1's run: the lesions on its grid. Earlier releases gave it as ``--lesions``.
LESIONS = "flair_lesions.nii.gz"


def flair_for(t1: Task, flairs: Sequence[Task]) -> Task | None:
    """Among those of its session, the one of the same run, or else the first."""
    run = entities_of(t1.scan).get("run")
    return min(flairs, key=lambda flair: entities_of(flair.scan).get("run") != run, default=None)


def lesion_options(t1: Task, flair: Task | None) -> dict[str, Any]:
    """A run that has begun goes on with the lesions that it had, or without."""
    folder, checkpoint = OutputFolder(t1.folder, "task"), t1.folder / FILE_NAME
    begun = not t1.overwrite and checkpoint.exists()
    if begun and LESIONS in folder.names():
        return {"lesions": t1.folder / LESIONS}
    with folder.held():
        folder.remove([LESIONS])
    if begun:
        earlier = read_record(checkpoint).files.flair
        return {"flair": flair.scan if flair else earlier} if earlier else {}
    if not flair or _fault(flair):
        return {}
    return {"flair": flair.scan} | {key: flair.options.get(key) for key in ("model", "threshold")}


def warn_if_unmet(t1: Task, flair: Task | None, *, wanted: bool) -> None:
    """Say where a finished T1 did not get what was asked for, and why."""
    summary = t1.summary()
    if summary and "lesion_ml" in summary and not wanted:
        log.warning("%s keeps the lesions that it began with; --overwrite drops them.", t1.name)
    if summary and "lesion_ml" not in summary and flair:
        reason = _fault(flair) or "came later (see --overwrite)"
        log.warning("%s takes no account of lesions: %s %s.", t1.name, flair.name, reason)


def _fault(flair: Task) -> str | None:
    summary = flair.summary()
    if not summary or flair.error():
        return "has no result"
    return "is in doubt" if summary["quality"] == "doubtful" else None
