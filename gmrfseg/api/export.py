"""`gmrfseg.export`: every output of a run, from its ``posterior.h5``."""

import os
from pathlib import Path

from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import announce
from gmrfseg.io.files import check_folder
from gmrfseg.io.lock import locked
from gmrfseg.machine.threads import available_threads
from gmrfseg.runs import store
from gmrfseg.runs.folder import exports_of, replaced_exports
from gmrfseg.runs.result import Result, findings_of, write_exports


def export(
    posterior: str | os.PathLike[str],
    *,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Result:
    """Rebuild a run's maps, tables and report from its ``posterior.h5``.

    Parameters
    ----------
    output
        The folder to write to; by default that of `posterior`.
    overwrite
        Replace results in a folder other than the run's own.

    Examples
    --------
    >>> scan = gmrfseg.simulate("potts", shape=(40, 30))["scan"]
    >>> _ = gmrfseg.fit(scan, output="run", draws=20)
    >>> gmrfseg.export("run/posterior.h5", output="again").summary["draws"]
    20
    """
    path = Path(posterior)
    stored = store.read_posterior(path)
    if not stored.draws:
        raise InputError(
            f"{path} was saved during warm-up, and has no draws; run fit with --resume."
        )
    result = Result(stored)
    folder = path.parent if output is None else Path(output)
    resident = folder / store.FILE_NAME
    if resident.exists() and not resident.samefile(path):
        raise InputError(f"{folder} holds the {store.FILE_NAME} of another run; choose another -o.")
    names = replaced_exports(folder, exports_of(stored.study))
    check_folder(folder, names, overwrite=overwrite or resident.exists())
    with locked(folder):
        write_exports(result, folder, available_threads())
    announce(each for each in findings_of(result) if each.level != "note")
    return result
