"""A formula on a column of numbers, such as a volume: an ordinary table of effects."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import Finding, gravest_first
from gmrfseg.io.table import Table
from gmrfseg.machine.kernels import Array
from gmrfseg.pipelines.regress.covariates import covariate, find_column
from gmrfseg.pipelines.regress.design import Design, file_stems
from gmrfseg.pipelines.regress.formula import Formula
from gmrfseg.pipelines.regress.options import RegressOptions
from gmrfseg.pipelines.regress.selection import Selection


def holds_numbers(table: Table, name: str) -> bool:
    column = find_column(table, name)
    given = [row for row, text in enumerate(table.texts(column)) if text]
    return 2 * sum(table.is_number(column, row) for row in given) > len(given)


@dataclass(frozen=True, eq=False)
class Effects:
    """`terms` are the rows of ``terms.tsv``, and `method` says how they were found."""

    terms: list[dict[str, Any]]
    method: str
    findings: Sequence[Finding]

    @classmethod
    def fit(cls, formula: Formula, selection: Selection, options: RegressOptions) -> Self:
        table = selection.table
        if options.family != "gaussian" or options.mask is not None or formula.splines:
            raise InputError(
                f"{formula.response} holds numbers, and not images; leave out --family, --mask and "
                "any s(COLUMN)."
            )
        values, design = (
            np.asarray(covariate(table, formula.response)),
            Design.build(formula, table),
        )
        subjects = None
        if options.subject:
            subjects = pd.factorize(covariate(table, options.subject, as_factor=True))[0]
        weights = design.recoding @ np.linalg.pinv(design.recoded)
        means = weights @ values
        residuals = values - design.matrix @ means
        if len(table) == len(means) or np.abs(residuals).max() <= 1e-10 * np.abs(values).max():
            raise InputError(
                f"The formula fits {formula.response} exactly, which leaves nothing to show the "
                "noise; add scans, or drop a term."
            )
        sds, freedom = _errors(weights, residuals, subjects)
        reach = sds * special.stdtrit(freedom, 0.975)
        columns = {
            "index": range(1, len(means) + 1),
            "term": file_stems(design.names),
            "column": design.labels,
            "mean": means.tolist(),
            "sd": sds.tolist(),
            "q025": (means - reach).tolist(),
            "q975": (means + reach).tolist(),
            "t": (means / sds).tolist(),
            "p": (2 * special.stdtr(freedom, -np.abs(means / sds))).tolist(),
        }
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        clustered = "" if subjects is None else ", with standard errors clustered by subject"
        method = (
            f"The model was fitted to {len(table)} scans by ordinary least squares{clustered}. "
            f"Intervals and two-sided p values are from t with {freedom} degrees of freedom."
        )
        # No map is tested, so no term rests on too few scans for one.
        of_design = [each for each in design.findings() if each.code != "term_of_few_scans"]
        return cls(rows, method, gravest_first([*selection.findings(), *of_design]))


def _errors(weights: Array, residuals: Array, subjects: Array | None) -> tuple[Array, int]:
    """The standard errors, and their degrees of freedom."""
    terms, scans = weights.shape
    if subjects is None:
        variances = (weights**2).sum(axis=1) * (residuals @ residuals) / (scans - terms)
        return np.sqrt(variances), scans - terms
    if (count := int(subjects.max()) + 1) <= terms:
        raise InputError(f"{count} subjects are too few for {terms} coefficients; drop a term.")
    sums = np.array([np.bincount(subjects.astype(int), row * residuals) for row in weights])
    factor = count / (count - 1) * (scans - 1) / (scans - terms)
    return np.sqrt(factor * (sums**2).sum(axis=1)), count - 1
