"""What a fit returns, and the files that it becomes."""

import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import Any

from nibabel.nifti1 import Nifti1Image

from gmrfseg.errors import InputError
from gmrfseg.io.files import check_folder
from gmrfseg.io.lock import locked
from gmrfseg.io.write import write_image, write_json, write_table, write_text
from gmrfseg.mcmc import store
from gmrfseg.mcmc.posterior import Posterior
from gmrfseg.results.folder import (
    OUTPUTS,
    REPORT,
    SUMMARY,
    check_run_folder,
    exports_of,
    remove_exports,
    replace_posterior,
    replaced_exports,
)
from gmrfseg.results.summary import class_table, summarise, volume_table
from gmrfseg.threads import available_threads


class Result:
    """The outcome of a run. Images are built on each access.

    `regress` and `smooth` have no classes: their maps are all in `images`.
    """

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior
        if posterior.study.pipeline not in OUTPUTS:
            raise InputError(
                f"This gmrfseg has no outputs for a {posterior.study.pipeline} run; give the "
                f"{store.FILE_NAME} of a fit, or upgrade gmrfseg."
            )
        self._outputs = OUTPUTS[posterior.study.pipeline](posterior)

    @property
    def images(self) -> Mapping[str, Nifti1Image]:
        """Every map of the run, by its file's stem: ``images["pve"]``."""
        return self._outputs

    @property
    def dseg(self) -> Nifti1Image:
        """The most probable class, from 1; 0 outside the mask."""
        return self._outputs["dseg"]

    @property
    def probseg(self) -> Nifti1Image:
        """The posterior probability of each class, along the last axis; of a lesion, in 3D."""
        return self._outputs["probseg"]

    @property
    def probsd(self) -> Nifti1Image:
        """The posterior SD of each class probability."""
        return self._outputs["probsd"]

    @property
    def entropy(self) -> Nifti1Image:
        """The entropy of each voxel's class, in bits."""
        return self._outputs["entropy"]

    @property
    def mask(self) -> Nifti1Image:
        """The voxels analysed."""
        return self._outputs["mask"]

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of ``summary.json``."""
        return summarise(self._outputs)

    @property
    def volumes(self) -> list[dict[str, Any]]:
        """The rows of ``volumes.tsv``."""
        return volume_table(self._posterior)

    @property
    def tables(self) -> dict[str, list[dict[str, Any]]]:
        """The rows of the pipeline's own tables, by their files' stems: ``tables["lesions"]``."""
        return {name: table.rows for name, table in self._outputs.tables().items()}

    def save(self, output: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write every output file, ``posterior.h5`` among them, into a folder."""
        folder = Path(output)
        check_run_folder(folder, exports_of(self._posterior.study), overwrite)
        with locked(folder):
            replace_posterior(folder, self._posterior)
            self._export(folder, available_threads())

    def _export(self, folder: Path, threads: int) -> None:
        """``summary.json`` comes last, so a folder that has it is whole."""
        from gmrfseg.results.report import render_report  # matplotlib is slow to import.

        def write_maps() -> None:
            for name in self._outputs:
                write_image(folder / f"{name}.nii.gz", *self._outputs.header_and_volumes(name))

        remove_exports(folder, self._posterior.study)
        with ThreadPoolExecutor(1) as pool:
            writing = pool.submit(write_maps)
            if threads == 1:
                writing.result()
            if "dseg" in self._outputs:
                write_table(folder / "dseg.tsv", class_table(self._posterior))
                write_table(folder / "volumes.tsv", self.volumes)
            for name, table in self._outputs.tables().items():
                write_table(folder / f"{name}.tsv", table.rows, table.columns)
            write_text(folder / REPORT, render_report(self._outputs, self.summary))
            writing.result()
        write_json(folder / SUMMARY, self.summary)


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
        result._export(folder, available_threads())
    return result
