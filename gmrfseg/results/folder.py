"""Which files in a folder are a run's own, and may be replaced."""

import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from gmrfseg.errors import InputError
from gmrfseg.io.files import check_folder
from gmrfseg.mcmc import store
from gmrfseg.mcmc.posterior import Posterior, Study
from gmrfseg.results.fields.outputs import RegressOutputs, SmoothOutputs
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
    "regress": RegressOutputs,
    "smooth": SmoothOutputs,
}


def export_names(pipeline: str, terms: Sequence[str] = ()) -> list[str]:
    """Every file that may be built from a pipeline's ``posterior.h5``, with the summary last."""
    if pipeline not in OUTPUTS:
        return []
    # The terms may come from a stored file, and must not lead out of the folder.
    if not all(re.fullmatch(r"[\w-]+", term) for term in terms):
        raise InputError(f"A run's terms cannot be named {terms}; its files were changed.")
    kind = OUTPUTS[pipeline]
    tables = (*("dseg", "volumes") * ("dseg" in kind.MAPS), *kind.TABLES)
    maps = [f"{name}.nii.gz" for name in kind.map_names(terms)]
    return [*maps, *(f"{name}.tsv" for name in tables), REPORT, SUMMARY]


def exports_of(study: Study) -> list[str]:
    return export_names(study.pipeline, study.terms)


def check_run_folder(
    folder: Path, exports: Sequence[str], overwrite: bool, inputs: Iterable[Path] = ()
) -> None:
    """Refuse a folder where a run with these `exports` cannot be written, or not without loss."""
    names = [store.FILE_NAME, *replaced_exports(folder, exports)]
    check_folder(folder, names, overwrite=overwrite, inputs=inputs)


def replaced_exports(folder: Path, exports: Sequence[str]) -> list[str]:
    """`exports`, and those of the run that the folder holds. No other file is ours."""
    try:
        summary = json.loads((folder / SUMMARY).read_text("utf-8"))
        earlier = export_names(summary["pipeline"], summary["settings"].get("terms", ()))
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        earlier = []
    return [*(name for name in earlier if name not in exports), *exports]


def replace_posterior(folder: Path, posterior: Posterior) -> None:
    """Write ``posterior.h5``, and remove the files that were built from an earlier one."""
    store.write_posterior(folder / store.FILE_NAME, posterior)
    remove_exports(folder, posterior.study)


def remove_exports(folder: Path, study: Study) -> None:
    for name in reversed(replaced_exports(folder, exports_of(study))):
        (folder / name).unlink(missing_ok=True)
