"""The design matrix, checked, and recoded so that no prior depends on a covariate's zero."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import Finding, warning
from gmrfseg.base.limits import MAX_TERMS
from gmrfseg.io.table import Table
from gmrfseg.machine.kernels import Array
from gmrfseg.pipelines.regress.covariates import covariate, odd_levels
from gmrfseg.pipelines.regress.formula import Formula

#: A column is collinear if those before it leave less than this share of its length.
_COLLINEAR = 1e-7

#: Above this variance inflation, terms are hard to tell apart.
_MOST_INFLATION = 20

#: A term that a few scans decide, as with a small group, can be tested only weakly.
_FEW_SCANS = 6

_LONGEST_STEM = 60

_SIGNS = {"<=": "at most", ">=": "at least", "\u2264": "at most", "\u2265": "at least"}
_SIGNS |= {"+": "plus", "\u2212": "minus", "<": "under", ">": "over"}


@dataclass(frozen=True, eq=False)
class Design:
    """A column for each coefficient.

    Attributes
    ----------
    labels, names
        As formulaic has them, ``age:group[T.ms]``, and as short as is clear, ``age:group``.
    matrix
        (rows, columns).
    recoding
        The fields belong to the columns of ``matrix @ recoding``: each less what its lower terms
        explain, at unit mean square. The coefficients are ``recoding @ fields``.
    oddities
        Those of the factors' levels.
    """

    labels: list[str]
    names: list[str]
    matrix: Array
    recoding: Array
    oddities: list[Finding]

    @classmethod
    def build(cls, formula: Formula, table: Table) -> Self:
        columns = {c: covariate(table, c, formula.is_factor(c)) for c in formula.covariates}
        frame, indices = formula.matrix(pd.DataFrame(columns, index=range(len(table))))
        for term, own in indices.items():
            if not own:
                raise InputError(
                    f"The term {term} has a single level, or repeats another; drop it."
                )
        labels, terms = list(frame.columns), [t for t, own in indices.items() for _ in own]
        matrix = frame.to_numpy(np.float64)
        _check(matrix, labels, table)
        recoding = np.eye(len(labels))
        for j, term in enumerate(terms):
            uses = formula.terms[term]
            lower = [i for i in range(j) if terms[i] != term and formula.terms[terms[i]] <= uses]
            scales = np.linalg.norm(matrix[:, lower], axis=0)
            recoding[lower, j] = (
                -np.linalg.lstsq(matrix[:, lower] / scales, matrix[:, j])[0] / scales
            )
        recoding /= np.sqrt(np.mean((matrix @ recoding) ** 2, axis=0))
        names = [
            str(term) if len(indices[term]) == 1 and term != "1" else label
            for term, label in zip(terms, labels, strict=True)
        ]
        factors = {c: cells for c, cells in columns.items() if isinstance(cells, pd.Categorical)}
        oddities = [each for c in factors for each in odd_levels(table, c, factors[c])]
        return cls(labels, names, matrix, recoding, oddities)

    @property
    def recoded(self) -> Array:
        return np.asarray(self.matrix @ self.recoding)

    def findings(self) -> Iterator[Finding]:
        yield from self.oddities
        squares = np.linalg.pinv(self.recoded) ** 2
        for label, scans in zip(
            self.labels, squares.sum(1) ** 2 / (squares**2).sum(1), strict=True
        ):
            if scans < min(_FEW_SCANS, len(self.matrix) / 3):
                yield warning(
                    "term_of_few_scans",
                    f"The term {label} rests on about {scans:.0f} of the scans, so it has little "
                    "power, and whatever else sets those scans apart can pass for its effect.",
                )
        inflation = np.diag(np.linalg.inv(self.recoded.T @ self.recoded)) * len(self.matrix)
        if close := [self.labels[j] for j in np.flatnonzero(inflation > _MOST_INFLATION)]:
            yield warning(
                "nearly_collinear",
                f"The terms {', '.join(close)} are nearly collinear, so their effects are "
                "uncertain.",
            )


def file_stems(names: list[str]) -> list[str]:
    """Names that suit any file system and shell, and differ even without regard to case."""
    stems: list[str] = []
    for name in names:
        levels = re.sub(r"\[(?:T\.)?(.*?)\]", lambda level: f"-{_spelled(level[1])}", name)
        words = levels.replace("[", "-").replace(":", "_x_").replace("]", "")
        stem = re.sub(r"[^\w-]+", "_", words).encode()[:_LONGEST_STEM].decode(errors="ignore")
        stem = stem.strip("_-") or "term"
        while stem.casefold() in map(str.casefold, stems):
            stem += f"_{len(stems) + 1}"
        stems.append(stem)
    return stems


def _spelled(level: str) -> str:
    """A level with its signs in words, so that e4+ and e4- stay apart. A hyphen is no sign."""
    level = re.sub(r"[-\u2212\u2013](?!\w| +\w)", "\u2212", level.replace("\u2212", "-"))
    for sign, word in _SIGNS.items():
        level = level.replace(sign, f" {word} ")
    return level.strip() if level.strip()[:1].isalpha() else level


def _check(matrix: Array, labels: list[str], table: Table) -> None:
    if len(labels) > MAX_TERMS:
        raise InputError(
            f"The formula gives {len(labels)} coefficients, up to {labels[-1]}, and the limit is "
            f"{MAX_TERMS}; drop a term, or merge its levels."
        )
    for row, column in np.argwhere(~np.isfinite(matrix)):
        raise InputError(f"{table.place(row)}: {labels[column]} is not finite; change one of them.")
    if len(labels) > len(matrix):
        raise InputError(
            f"The formula's {len(labels)} coefficients, up to {labels[-1]}, are collinear in "
            f"{len(matrix)} rows; drop a term, or add scans."
        )
    unit = matrix / np.maximum(np.linalg.norm(matrix, axis=0), np.finfo(float).tiny)
    for j, label in enumerate(labels):
        shares = np.linalg.lstsq(unit[:, :j], unit[:, j])[0]
        if np.linalg.norm(unit[:, :j] @ shares - unit[:, j]) < _COLLINEAR:
            others = ", ".join(labels[i] for i in np.flatnonzero(np.abs(shares) > 1e-6))
            fault = f"collinear with {others}" if others else "zero in every row"
            raise InputError(f"The term {label} is {fault}; drop a term.")
