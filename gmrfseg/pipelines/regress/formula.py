"""A model formula, parsed by formulaic.

formulaic evaluates a factor such as ``log(age)`` as Python. Only arithmetic on columns and the
functions below get that far, and a table's headings and cells are only ever data.
"""

import ast
import re
from dataclasses import dataclass
from typing import Any, Self

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term

from gmrfseg.base.errors import InputError

FUNCTIONS = ("C", "Treatment", "I", "center", "scale", "poly", "bs", "log", "log10", "exp", "sqrt")

_ALLOWED = (ast.Expression, ast.Call, ast.keyword, ast.Name, ast.Load, ast.Constant, ast.BinOp)
_ALSO_ALLOWED = (ast.operator, ast.UnaryOp, ast.unaryop, ast.Compare, ast.cmpop)
_SPLINE = re.compile(r"s\((\w+|`[^`]+`)\)")
_EXAMPLE = 'write one such as "image ~ age + group + age:group"'


@dataclass(frozen=True)
class Formula:
    """Its columns have the names that the formula gives them.

    Attributes
    ----------
    response, splines
        The column of the images, and those of the images in ``s(...)``.
    terms
        The other terms, each with the columns that it uses.
    """

    text: str
    response: str
    splines: list[str]
    terms: dict[Term, set[str]]

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            parsed: Any = formulaic.Formula(str(text))
        except (FormulaicError, SyntaxError, ValueError) as error:
            raise InputError(f"The formula cannot be read ({_cause(error)}); {_EXAMPLE}.") from None
        sides = [getattr(parsed, side, None) for side in ("lhs", "rhs")]
        left, right = (list(s) if isinstance(s, formulaic.SimpleFormula) else [] for s in sides)
        response = [factor for term in left for factor in term.factors]
        if [factor.eval_method for factor in response] != [Factor.EvalMethod.LOOKUP]:
            raise InputError(f"The formula needs the column of images alone before ~; {_EXAMPLE}.")
        splines = {t: match[1].strip("`") for t in right if (match := _SPLINE.fullmatch(str(t)))}
        terms = {t: set().union(*map(_columns, t.factors)) for t in right if t not in splines}
        if not terms:
            raise InputError(f"The formula has no intercept or term after ~; {_EXAMPLE}.")
        return cls(str(text), response[0].expr, list(splines.values()), terms)

    @property
    def covariates(self) -> list[str]:
        return sorted(set().union(*self.terms.values()))

    def is_factor(self, column: str) -> bool:
        """Whether it stands in ``C(...)``."""
        pattern = re.compile(rf"C\(`?{re.escape(column)}`?[,)]")
        return any(pattern.match(f.expr) for term in self.terms for f in term.factors)

    def matrix(self, data: pd.DataFrame) -> tuple[pd.DataFrame, dict[Term, list[int]]]:
        """The design matrix, and each term's columns in it."""
        try:
            with np.errstate(all="ignore"):
                matrix: Any = formulaic.SimpleFormula(list(self.terms)).get_model_matrix(
                    data, context={"sqrt": np.sqrt}, na_action="ignore"
                )
        except (FormulaicError, ValueError, TypeError) as error:
            raise InputError(
                f"The formula does not fit the manifest ({_cause(error)}); check that term."
            ) from None
        return matrix, matrix.model_spec.term_indices


def _columns(factor: Factor) -> set[str]:
    if factor.eval_method != Factor.EvalMethod.PYTHON:
        return {factor.expr} if factor.eval_method == Factor.EvalMethod.LOOKUP else set()
    quoted = re.findall("`([^`]*)`", factor.expr)
    try:
        nodes = list(ast.walk(ast.parse(re.sub("`[^`]*`", "0", factor.expr), mode="eval")))
    except SyntaxError:
        raise InputError(f"The formula's {factor.expr} cannot be read; {_EXAMPLE}.") from None
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    if not all(isinstance(node, _ALLOWED + _ALSO_ALLOWED) for node in nodes) or not all(
        getattr(function, "id", None) in FUNCTIONS for function in called
    ):
        raise InputError(
            f"The formula's {factor.expr} is not allowed; use arithmetic, {', '.join(FUNCTIONS)}, "
            "or s(COLUMN) as a term of its own."
        )
    return {*quoted, *(n.id for n in nodes if isinstance(n, ast.Name) and n not in called)}


def _cause(error: Exception) -> str:
    return str(error).partition("\n")[0].rstrip(".")
