"""`gmrfseg.export`: every output of a run, from its ``posterior.h5``."""

import os
from pathlib import Path

from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import announce
from gmrfseg.base.kinds import check_choice
from gmrfseg.io.files import stem
from gmrfseg.io.folder import OutputFolder
from gmrfseg.io.write import write_image
from gmrfseg.machine.threads import available_threads
from gmrfseg.pipelines.potts.fast import fast_maps
from gmrfseg.pipelines.potts.outputs import PottsOutputs
from gmrfseg.pipelines.registry import pipeline_named
from gmrfseg.runs import store
from gmrfseg.runs.folder import RunFolder
from gmrfseg.runs.options import Layout
from gmrfseg.runs.result import Result, findings_of, outputs_of, write_exports


def export(
    posterior: str | os.PathLike[str],
    *,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    layout: Layout = "gmrfseg",
    basename: str | None = None,
) -> Result:
    """Rebuild a run's maps, tables and report from its ``posterior.h5``.

    Parameters
    ----------
    output
        The folder to write to; by default that of `posterior`.
    overwrite
        Replace results in a folder other than the run's own.
    layout, basename
        ``"fast"`` writes only the maps of FSL FAST, such as ``<basename>_pve_0.nii.gz``. The
        basename is by default the scan's.

    Examples
    --------
    >>> scan = gmrfseg.simulate("potts", shape=(40, 30))["scan"]
    >>> _ = gmrfseg.fit(scan, output="run", draws=20)
    >>> gmrfseg.export("run/posterior.h5", output="again").summary["draws"]
    20
    """
    check_choice("--layout", layout, Layout)
    if basename is not None and layout != "fast":
        raise InputError("--basename names the files of --layout fast; add that, or leave it out.")
    path = Path(posterior)
    stored = store.read_posterior(path)
    if not stored.draws:
        raise InputError(
            f"{path} was saved during warm-up, and has no draws; run fit with --resume."
        )
    result = Result(stored, pipeline_named(stored.record.pipeline))
    folder = path.parent if output is None else Path(output)
    if layout == "fast":
        _write_as_fast(result, folder, basename, overwrite)
    else:
        _write_all(result, path, folder, overwrite)
    announce(each for each in findings_of(result) if each.level != "note")
    return result


def _write_all(result: Result, path: Path, folder: Path, overwrite: bool) -> None:
    target = RunFolder(folder)
    at_home = target.checkpoint.exists()
    if at_home and not target.checkpoint.samefile(path):
        raise InputError(f"{folder} holds the {store.FILE_NAME} of another run; choose another -o.")
    names = outputs_of(result).files()
    target.check_exports(names, overwrite=overwrite or at_home)
    # A run replaces its own files unasked, but not those of, say, a phantom beside it.
    target.check({*names} - {*target.names()}, overwrite=overwrite)
    with target.held():
        write_exports(result, target, available_threads())


def _write_as_fast(result: Result, folder: Path, basename: str | None, overwrite: bool) -> None:
    outputs = outputs_of(result)
    record = outputs.record
    if not isinstance(outputs, PottsOutputs):
        raise InputError(
            f"--layout fast needs a run of potts, not of {record.pipeline}; leave it out."
        )
    if basename is None:
        basename = stem(Path(record.files.scan))
    if not basename or Path(basename).name != basename or not basename.isprintable():
        raise InputError(f"--basename is {basename!r}; give a plain name, and the folder with -o.")
    maps = {f"{basename}_{each[0]}.nii.gz": each[1:] for each in fast_maps(outputs)}
    target = OutputFolder(folder, "fast")
    target.check(maps, overwrite=overwrite)
    with target.held():
        for name, (values, outside) in maps.items():
            target.write(name, write_image, *outputs.on_the_grid(values, outside))
