"""Which files in a folder are a run's own, and may be replaced."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from gmrfseg.base.errors import InputError
from gmrfseg.io.colour_tables import colour_table_names
from gmrfseg.io.files import check_folder
from gmrfseg.runs import store
from gmrfseg.runs.pipeline import find_pipeline
from gmrfseg.runs.posterior import Posterior, Study

REPORT, SUMMARY = "report.html", "summary.json"


def export_names(name: str, settings: Mapping[str, Any]) -> list[str]:
    """Every file that may be built from a pipeline's ``posterior.h5``, with the summary last."""
    if not (pipeline := find_pipeline(name)):
        return []
    outputs = pipeline.part("outputs").OUTPUTS
    maps = outputs.map_names(settings)
    # The settings may come from a stored file, and must not lead out of the folder.
    if odd := [stem for stem in maps if not re.fullmatch(r"[\w-]+", stem)]:
        raise InputError(f"A run's map cannot be named {odd[0]}; its files were changed.")
    tables = (*outputs.CLASS_TABLES, *outputs.TABLES)
    return [
        *(f"{stem}.nii.gz" for stem in maps),
        *(f"{stem}.tsv" for stem in tables),
        *(name for stem in outputs.NAMED_LABELS for name in colour_table_names(stem)),
        REPORT,
        SUMMARY,
    ]


def exports_of(study: Study) -> list[str]:
    return export_names(study.pipeline, study.settings)


def read_summary(folder: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        summary = json.loads((folder / SUMMARY).read_text("utf-8"))
        if isinstance(summary, dict) and summary.keys() >= {
            "classes",
            "inputs",
            "pipeline",
            "settings",
        }:
            return summary
    raise InputError(
        f"{folder} holds no {SUMMARY} of gmrfseg; give the output folder of a finished run."
    )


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
        earlier = export_names(summary["pipeline"], summary["settings"])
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
