"""From a manifest and a formula to all that is known before any image is read."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import Finding
from gmrfseg.base.progress import OnProgress, no_progress
from gmrfseg.io.table import key
from gmrfseg.pipelines.regress.covariates import Visits, find_visits, image_paths, repeats
from gmrfseg.pipelines.regress.design import Design, file_stems
from gmrfseg.pipelines.regress.discoveries import FALSE_SHARE
from gmrfseg.pipelines.regress.formula import Formula
from gmrfseg.pipelines.regress.images import Cohort
from gmrfseg.pipelines.regress.options import RegressOptions
from gmrfseg.pipelines.regress.record import RegressSettings
from gmrfseg.pipelines.regress.selection import Selection

#: The tissue in each of a group table's maps.
_TISSUES = {"gmmap": "GM", "wmmap": "WM", "lesionmap": "WM"}


@dataclass(frozen=True, eq=False)
class Plan:
    """`splines` are the columns inside ``s(...)``, and `settings` what the summary adds.

    `rows` are those of the `Selection`.
    """

    cohort: Cohort
    design: Design
    visits: Visits
    splines: list[str]
    settings: RegressSettings
    findings: list[Finding]
    rows: list[dict[str, Any]]

    @classmethod
    def of(
        cls,
        formula: Formula,
        selection: Selection,
        options: RegressOptions,
        progress: OnProgress | None,
    ) -> Self:
        table, family = selection.table, options.family
        if formula.splines and family == "gaussian":
            raise InputError(
                f"The term s({formula.splines[0]}) needs --family poisson or binomial; for a curve "
                "in a column of numbers, write poly(COLUMN, 2)."
            )
        responses, *others = (image_paths(table, c) for c in (formula.response, *formula.splines))
        design = Design.build(formula, table)
        visits = find_visits(table, options.time, options.subject)
        if family == "gaussian" and len(table) == len(design.labels):
            raise InputError(
                f"{table.path} has as many rows as coefficients, which leaves none to show the "
                "noise; add scans, or for a single one use gmrfseg smooth."
            )
        splines = [f"s({column})" for column in formula.splines]
        terms, columns = file_stems(design.names + splines), design.labels + splines
        tissue = _TISSUES.get(key(formula.response))
        settings = RegressSettings(
            formula.text,
            family,
            terms,
            columns,
            len(table),
            FALSE_SHARE,
            tissue,
            brisk=True,
            sign_alone=True,
        )
        progress, dense = progress or no_progress, key(formula.response) in ("gmmap", "wmmap")
        cohort = Cohort(table, family, responses, others, options.resample, progress, dense)
        findings = [
            *selection.findings(),
            *design.findings(),
            *visits.findings,
            *repeats(table, responses),
        ]
        return cls(cohort, design, visits, formula.splines, settings, findings, selection.rows)

    def continuing(self, earlier: RegressSettings) -> Self:
        """A resumed run keeps the names of its files, as its release spelled them; and its pace."""
        if earlier.columns != self.settings.columns:
            return self
        return replace(
            self, settings=replace(self.settings, terms=earlier.terms, brisk=earlier.brisk)
        )

    @property
    def files(self) -> list[Path]:
        cohort = self.cohort
        others = [path for paths in cohort.covariates for path in paths]
        return [cohort.table.path, *cohort.responses, *others]
