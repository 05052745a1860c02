"""`gmrfseg.atlas`: from labelled scans to an atlas of one's own."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from gmrfseg.anatomy.atlases.atlas import write_atlas
from gmrfseg.base.findings import announce, warning
from gmrfseg.base.kinds import check_whole
from gmrfseg.base.progress import no_progress
from gmrfseg.base.version import __version__
from gmrfseg.io.files import sha256
from gmrfseg.io.folder import OutputFolder
from gmrfseg.machine.threads import Team, available_threads
from gmrfseg.pipelines.potts.learning.labelled import check_scans, read_names, read_scans
from gmrfseg.pipelines.potts.learning.learn import learn_atlas
from gmrfseg.runs.checkpoints import computing


def atlas(
    manifest: str | os.PathLike[str],
    *,
    names: str | os.PathLike[str],
    output: str | os.PathLike[str],
    resample: bool = False,
    threads: int | None = None,
    overwrite: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
) -> dict[str, Any]:
    """Learn an atlas from one or more labelled scans, for ``fit(..., atlas=output)``.

    Parameters
    ----------
    manifest
        A table with the columns ``image`` and ``labels``, and perhaps ``mask``.
    names
        A table with each label's ``index``, ``name`` and ``tissue``: CSF, GM, WM or n/a.
    output
        The file to write. It holds no scan.
    resample, threads, overwrite, progress
        As for `gmrfseg.fit`.

    Returns
    -------
    dict
        The record that the file holds.

    Raises
    ------
    InputError
        For bad input, with the row named, before any file is written.

    Examples
    --------
    With the tables ``labelled.tsv`` and ``names.tsv``:

    >>> record = gmrfseg.atlas("labelled.tsv", names="names.tsv", output="ours.h5")
    >>> len(record["scans"])
    1
    """
    check_whole("--threads", threads, 1, 4096)
    path, structures = Path(output), read_names(Path(names))
    scans = read_scans(Path(manifest), resample)
    inputs = [Path(manifest), Path(names), *(file for scan in scans for file in scan.files)]
    folder = OutputFolder(path.parent, "model")
    folder.check([path.name], overwrite=overwrite, inputs=inputs)
    check_scans(scans, structures, Path(names))
    with computing(), Team(threads or available_threads()) as team:
        learned = learn_atlas(scans, structures, team, progress or no_progress)
    # Hashes tell which scans it was made from, and their names might tell whose they are.
    hashes = [{"image": sha256(scan.image), "labels": sha256(scan.labels)} for scan in scans]
    record = {"version": __version__, "scans": hashes}
    with folder.held(wait=True):
        folder.write(path.name, write_atlas, replace(learned, record=record))
    if len(scans) == 1:
        message = (
            "With one scan, none can be left out to check the atlas on, so its probabilities are "
            "too sure; label a second scan if you need them."
        )
        announce([warning("single_scan", message)])
    return record
