"""A cohort's table and index page, from whatever its folders hold so far."""

import os
from collections.abc import Iterator, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from gmrfseg.base.findings import Finding, warning
from gmrfseg.cohorts.task import Task
from gmrfseg.io.folder import OutputFolder
from gmrfseg.io.write import write_table, write_text
from gmrfseg.pipelines.registry import PIPELINES
from gmrfseg.runs.findings import findings_in, quality
from gmrfseg.runs.report.pages import render

TABLE, INDEX = "group.tsv", "index.html"

#: In a cohort of up to so many scans, each job renews the group table. In a larger one, the last.
FEW_SCANS = 50

#: Among at least so many scans, a tissue's share stands out at this many robust SDs, and points.
_FEWEST_PEERS, _OUTLYING_SDS, _OUTLYING_SHARE = 8, 4.0, 0.03

#: These figures do so too, at this ratio to their median.
_OUTLYING_RATIO = 1.2
_FIGURES = {
    "snr": "The signal over the noise (SNR)",
    "cnr": "The contrast over the noise (CNR)",
    "cjv": "The overlap of grey and white matter (CJV)",
    "atlas_agreement": "The agreement with the atlas",
    "total_brain_ml": "The brain's volume in ml",
}

#: These stand between the classes' columns, whose number varies, and those of any structures.
_VERDICT = ("doubts", "quality", "findings")

_ORDER = ("failed", "pending", "done")

Row = dict[str, Any]


def check_group_files(output: Path, inputs: Sequence[Path] = ()) -> None:
    OutputFolder(output, "cohort").check([TABLE, INDEX], overwrite=True, inputs=inputs)


def write_group(output: Path, tasks: Sequence[Task]) -> list[Row]:
    """Write both files, and return the table's rows. Jobs take turns, so the last sees the most."""
    with OutputFolder(output, "cohort").held(wait=True) as folder:
        rows = group_rows(tasks)
        first = [column for row in rows for column in _before_the_verdict(row)]
        columns = dict.fromkeys([*first, *_VERDICT, *(column for row in rows for column in row)])
        cells = [{column: _cell(row.get(column)) for column in columns} for row in rows]
        folder.write(TABLE, write_table, cells)
        folder.write(INDEX, write_text, _index(output, tasks, rows))
    return rows


def group_rows(tasks: Sequence[Task]) -> list[Row]:
    rows = [_row(task) for task in tasks]
    for name, pipeline in PIPELINES.items():
        if pipeline.alike_in_a_cohort:
            peers = [row for row in rows if row.get("pipeline") == name]
            for row, finding in (*_odd_shares(peers), *_odd_figures(peers)):
                row["doubts"].append(finding.message)
                row["findings"].append(finding.code)
    return rows


def _cell(value: object) -> object:
    return (" ".join(value) or None) if isinstance(value, list) else value


def _row(task: Task) -> Row:
    row: Row = {"name": task.name, "scan": str(task.scan), "status": "done"}
    if error := task.error():
        return row | {"status": "failed", "doubts": [error]}
    if not (summary := task.summary()):
        return row | {"status": "pending", "doubts": []}
    parameters = summary["parameters"]
    judged = [each for each in parameters.values() if "unjudged" not in each]
    row |= {
        "pipeline": summary["pipeline"],
        "converged": summary["converged"],
        "max_rhat": max((p["rhat"] for p in judged if p["rhat"]), default=None),
        "min_ess": min((p["ess"] for p in judged if p["ess"]), default=None),
    }
    for index, name in enumerate(summary["classes"], 1):
        volume, name = parameters[f"volume_ml[{index}]"], name.replace(" ", "")
        row |= {f"{name}_ml": volume["mean"]} | {
            f"{name}_{k}": volume[k] for k in ("sd", "q025", "q975")
        }
    findings = [finding for finding in findings_in(summary) if finding.level != "note"]
    row |= {
        "doubts": [finding.message for finding in findings],
        "quality": quality(findings),
        "findings": [finding.code for finding in findings],
    }
    for volume in summary.get("volumes", ()):
        if volume["repeat_sd"]:
            row[f"{volume['name'].replace(' ', '')}_repeat_sd"] = volume["repeat_sd"]
    row |= summary.get("totals", {})
    row |= {key: summary[key] for key in ("outlier_ml", "lesion_ml") if key in summary}
    row |= summary.get("image_quality", {})
    for structure in summary.get("structures", ()):
        name = structure["name"].replace(" ", "")
        # A structure may share its name with a class, as CSF does.
        name = f"{name}-{structure['index']}" if f"{name}_ml" in row else name
        row |= {f"{name}_ml": structure["volume_ml"]}
        row |= {f"{name}_{key}": structure.get(key) for key in ("repeat_sd", "sd")}
    return row


def _before_the_verdict(row: Row) -> list[str]:
    return list(takewhile(lambda column: column not in _VERDICT, row))


def _odd_shares(rows: Sequence[Row]) -> Iterator[tuple[Row, Finding]]:
    for columns in dict.fromkeys(tuple(_volumes(row)) for row in rows):
        peers = [row for row in rows if tuple(_volumes(row)) == columns]
        if len(peers) >= _FEWEST_PEERS:
            shares = np.array([[*_volumes(row).values()] for row in peers], float)
            shares /= shares.sum(axis=1, keepdims=True)
            usual = np.median(shares, axis=0)
            for i, k in np.argwhere(_far_out(shares, _OUTLYING_SHARE)):
                share, median = f"{shares[i, k]:.0%}", f"{usual[k]:.0%}"
                message = f"{columns[k]} is {share} of the volume; the median is {median}."
                yield peers[i], warning("unusual_in_cohort", message)


def _odd_figures(rows: Sequence[Row]) -> Iterator[tuple[Row, Finding]]:
    for column, title in _FIGURES.items():
        peers = [row for row in rows if (row.get(column) or 0) > 0]
        if len(peers) >= _FEWEST_PEERS:
            values = np.array([row[column] for row in peers])
            for i in np.flatnonzero(_far_out(np.log(values), np.log(_OUTLYING_RATIO))):
                message = f"{title} is {values[i]:.3g}; the median is {np.median(values):.3g}."
                yield peers[i], warning("unusual_in_cohort", message)


def _far_out(values: NDArray[np.float64], least: float) -> NDArray[np.bool_]:
    """The values that lie far from their column's median, by its spread and by `least`."""
    gaps = np.abs(values - np.median(values, axis=0))
    return np.asarray(gaps > np.maximum(_OUTLYING_SDS * 1.4826 * np.median(gaps, axis=0), least))


def _volumes(row: Row) -> dict[str, float]:
    """Those of the classes."""
    columns = [column for column in _before_the_verdict(row) if column.endswith("_ml")]
    return {column.removesuffix("_ml"): row[column] for column in columns}


def _index(output: Path, tasks: Sequence[Task], rows: Sequence[Row]) -> str:
    scans = [
        row
        | {
            "volumes": _volumes(row),
            "link": quote(os.fsencode(os.path.relpath(task.folder / "report.html", output))),
        }
        for task, row in zip(tasks, rows, strict=True)
    ]
    scans.sort(
        key=lambda row: (
            _ORDER.index(row["status"]),
            row.get("quality") != "doubtful",
            bool(row.get("converged")),
            -len(row["doubts"]),
        )
    )
    return render("cohorts/index.html", title=output.absolute().name, scans=scans, table=TABLE)
