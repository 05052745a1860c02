"""Which files in a folder are a run's own, and may be replaced."""

import json
from collections.abc import Iterable
from pathlib import Path

from gmrfseg.io.files import check_folder
from gmrfseg.mcmc import store
from gmrfseg.mcmc.posterior import Posterior
from gmrfseg.results.kinetic.outputs import KineticOutputs
from gmrfseg.results.lesion.outputs import LesionOutputs
from gmrfseg.results.mixture.outputs import MixtureOutputs
from gmrfseg.results.outputs import Outputs

REPORT, SUMMARY = "report.html", "summary.json"

OUTPUTS: dict[str, type[Outputs]] = {
    "potts": MixtureOutputs,
    "gmm": MixtureOutputs,
    "lesion": LesionOutputs,
    "kinetic": KineticOutputs,
}


def check_run_folder(
    folder: Path, pipeline: str, overwrite: bool, inputs: Iterable[Path] = ()
) -> None:
    """Refuse a folder where a run of `pipeline` cannot be written, or not without loss."""
    names = [store.FILE_NAME, *replaced_exports(folder, pipeline)]
    check_folder(folder, names, overwrite=overwrite, inputs=inputs)


def replaced_exports(folder: Path, pipeline: str) -> list[str]:
    """The exports of `pipeline`, and those of the run that the folder holds. No other is ours."""
    try:
        earlier = _exports(json.loads((folder / SUMMARY).read_text("utf-8"))["pipeline"])
    except (OSError, ValueError, KeyError, TypeError):
        earlier = []
    own = _exports(pipeline)
    return [*(name for name in earlier if name not in own), *own]


def replace_posterior(folder: Path, posterior: Posterior) -> None:
    """Write ``posterior.h5``, and remove the files that were built from an earlier one."""
    store.write_posterior(folder / store.FILE_NAME, posterior)
    remove_exports(folder, posterior.study.pipeline)


def remove_exports(folder: Path, pipeline: str) -> None:
    for name in reversed(replaced_exports(folder, pipeline)):
        (folder / name).unlink(missing_ok=True)


def _exports(pipeline: str) -> list[str]:
    """Every file that may be built from a pipeline's ``posterior.h5``, with the summary last."""
    if pipeline not in OUTPUTS:
        return []
    maps = [f"{name}.nii.gz" for name in OUTPUTS[pipeline].MAPS]
    tables = [f"{name}.tsv" for name in ("dseg", "volumes", *OUTPUTS[pipeline].TABLES)]
    return [*maps, *tables, REPORT, SUMMARY]
