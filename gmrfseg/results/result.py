"""What a fit returns, and the files that it becomes."""

import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import Any

from nibabel.nifti1 import Nifti1Image

from gmrfseg.errors import InputError
from gmrfseg.io.files import check_folder, make_folder
from gmrfseg.io.write import write_image, write_json, write_table, write_text
from gmrfseg.mcmc import store
from gmrfseg.mcmc.posterior import Posterior
from gmrfseg.results.maps import MAPS, Maps
from gmrfseg.results.summary import class_table, summarise, volume_table
from gmrfseg.threads import available_threads

REPORT = "report.html"

#: Every file that is built from ``posterior.h5``.
EXPORTS = (*(f"{name}.nii.gz" for name in MAPS), "dseg.tsv", "volumes.tsv", REPORT, "summary.json")


class Result:
    """The outcome of `gmrfseg.fit` or `gmrfseg.export`. Images are built on each access."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior
        self._maps = Maps(posterior)

    @property
    def images(self) -> Mapping[str, Nifti1Image]:
        """Every map of the run, by its file's stem: ``images["pve"]``."""
        return self._maps

    @property
    def dseg(self) -> Nifti1Image:
        """The most probable class, from 1; 0 outside the mask."""
        return self._maps["dseg"]

    @property
    def probseg(self) -> Nifti1Image:
        """The posterior probability of each class, along the last axis."""
        return self._maps["probseg"]

    @property
    def probsd(self) -> Nifti1Image:
        """The posterior SD of each class probability."""
        return self._maps["probsd"]

    @property
    def entropy(self) -> Nifti1Image:
        """The entropy of each voxel's class, in bits."""
        return self._maps["entropy"]

    @property
    def mask(self) -> Nifti1Image:
        """The voxels analysed."""
        return self._maps["mask"]

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of ``summary.json``."""
        return summarise(self._posterior)

    @property
    def volumes(self) -> list[dict[str, Any]]:
        """The rows of ``volumes.tsv``."""
        return volume_table(self._posterior)

    def save(self, output: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write every output file, ``posterior.h5`` among them, into a folder."""
        folder = Path(output)
        check_folder(folder, [store.FILE_NAME, *EXPORTS], overwrite=overwrite)
        make_folder(folder)
        replace_posterior(folder, self._posterior)
        self._export(folder, available_threads())

    def _export(self, folder: Path, threads: int) -> None:
        """``summary.json`` comes last, so a folder that has it is whole."""
        from gmrfseg.results.report import render_report  # matplotlib is slow to import.

        def write_maps() -> None:
            for name in self._maps:
                write_image(folder / f"{name}.nii.gz", *self._maps.header_and_volumes(name))

        remove_exports(folder)
        with ThreadPoolExecutor(1) as pool:
            writing = pool.submit(write_maps)
            if threads == 1:
                writing.result()
            write_table(folder / "dseg.tsv", class_table(self._posterior))
            write_table(folder / "volumes.tsv", self.volumes)
            write_text(folder / REPORT, render_report(self._posterior, self._maps, self.summary))
            writing.result()
        write_json(folder / "summary.json", self.summary)


def replace_posterior(folder: Path, posterior: Posterior) -> None:
    """Write ``posterior.h5``, and remove the files that were built from an earlier one."""
    store.write_posterior(folder / store.FILE_NAME, posterior)
    remove_exports(folder)


def remove_exports(folder: Path) -> None:
    for name in reversed(EXPORTS):
        (folder / name).unlink(missing_ok=True)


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
    folder = path.parent if output is None else Path(output)
    resident = folder / store.FILE_NAME
    if resident.exists() and not resident.samefile(path):
        raise InputError(f"{folder} holds the {store.FILE_NAME} of another run; choose another -o.")
    check_folder(folder, EXPORTS, overwrite=overwrite or resident.exists())
    make_folder(folder)
    result = Result(stored)
    result._export(folder, available_threads())
    return result
