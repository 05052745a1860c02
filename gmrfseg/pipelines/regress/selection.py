"""Which rows of a batch's group table a regression takes, and why not the others."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import Finding, note, warning
from gmrfseg.io.table import Table
from gmrfseg.pipelines.regress.covariates import find_column

#: A table with these columns is one that a batch wrote.
_OF_A_GROUP = ("name", "status", "quality", "findings")

#: A message names at most so many scans.
_NAMED = 8

ROW_COLUMNS = ("row", "name", "used", "reason")


@dataclass(frozen=True, eq=False)
class Selection:
    """`table` has the rows that are used. `rows` are those of ``rows.tsv``, for a group table."""

    table: Table
    rows: list[dict[str, Any]]

    @classmethod
    def of(cls, table: Table, response: str, *, keep_doubtful: bool) -> Self:
        if not all(map(table.find, _OF_A_GROUP)):
            return cls(table, [])
        given = table.texts(find_column(table, response))
        pipelines = table.texts("pipeline")
        giving = {pipeline for pipeline, cell in zip(pipelines, given, strict=True) if cell}
        rows: list[dict[str, Any]] = []
        for row, cells in enumerate(zip(*map(table.texts, _OF_A_GROUP), strict=True)):
            name, status, quality, findings = cells
            used, reason = (
                True,
                findings and f"{quality}, with {', '.join(dict.fromkeys(findings.split()))}",
            )
            if status != "done":
                used, reason = False, status
            elif giving and pipelines[row] not in giving:
                used, reason = False, f"the {pipelines[row]} pipeline gives no {response}"
            elif quality == "doubtful":
                used = keep_doubtful
            rows.append(dict(zip(ROW_COLUMNS, (row + 1, name, used, reason), strict=True)))
        if not (taken := [row["row"] - 1 for row in rows if row["used"]]):
            raise InputError(
                f"No scan of {table.path} is done and free of doubt; look at the cohort's page, "
                "and then finish the batch, or add --keep-doubtful."
            )
        return cls(table.subset(taken), rows)

    def findings(self) -> Iterator[Finding]:
        if not self.rows:
            return
        left = [row for row in self.rows if not row["used"]]
        marked = [row for row in self.rows if row["used"] and row["reason"]]
        yield note(
            "rows_used",
            f"The regression takes {len(self.table)} of the table's {len(self.rows)} rows; "
            "rows.tsv lists them.",
        )
        if left:
            yield warning(
                "rows_left_out",
                f"These scans are left out: {_named(left)}. If that is tied to the covariates, it "
                "can bias the effects. After a look at their reports, --keep-doubtful takes in "
                "doubtful scans.",
            )
        if marked:
            yield warning(
                "rows_with_findings",
                f"These scans are used despite their findings: {_named(marked)}. Look at their "
                "reports.",
            )


def _named(rows: list[dict[str, Any]]) -> str:
    named = [f"{row['name']} ({row['reason']})" for row in rows[:_NAMED]]
    return "; ".join([*named, f"and {len(rows) - _NAMED} more"] if rows[_NAMED:] else named)
