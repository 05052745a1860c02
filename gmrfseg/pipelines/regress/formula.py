"""A model formula, parsed by formulaic.

formulaic evaluates a factor such as ``log(age)`` as Python, after it has rewritten the factor's
text. So it never gets the user's: it gets one that is printed from a checked syntax tree, with a
plain stand-in for each column and string.
"""

import ast
import re
from dataclasses import dataclass
from typing import Any, Self

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Factor, Term, Token

from gmrfseg.base.errors import InputError
from gmrfseg.pipelines.regress.covariates import level_named

FUNCTIONS = ("C", "Treatment", "I", "center", "scale", "poly", "bs", "log", "log10", "exp", "sqrt")

_ALLOWED = (ast.Expression, ast.Name, ast.Load, ast.BinOp)
_ALSO_ALLOWED = (ast.operator, ast.UnaryOp, ast.unaryop, ast.Compare, ast.cmpop)
_SPLINE = re.compile(r"s\((\w+|`[^`]+`)\)")
_QUOTED = re.compile(r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'""")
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
        except (FormulaicError, SyntaxError, ValueError, IndexError) as error:
            raise InputError(f"The formula cannot be read ({_cause(error)}); {_EXAMPLE}.") from None
        _refuse_powers(str(text))
        sides = [getattr(parsed, side, None) for side in ("lhs", "rhs")]
        left, right = (list(s) if isinstance(s, formulaic.SimpleFormula) else [] for s in sides)
        response = [factor for term in left for factor in term.factors]
        if [factor.eval_method for factor in response] != [Factor.EvalMethod.LOOKUP]:
            raise InputError(
                f"The formula needs a column of images or numbers alone before ~; {_EXAMPLE}."
            )
        splines = {t: match[1].strip("`") for t in right if (match := _SPLINE.fullmatch(str(t)))}
        terms = {
            t: {c for f in t.factors for c in _Code.of(f).columns}
            for t in right
            if t not in splines
        }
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
        codes = {factor: _Code.of(factor) for term in self.terms for factor in term.factors}
        terms = {
            Term([codes[factor].factor for factor in term.factors]): term for term in self.terms
        }
        columns = {_stand_in("column", name): data[name] for name in data}
        context: dict[str, Any] = {"sqrt": np.sqrt}
        for code in codes.values():
            for name, text in code.strings.items():
                context[name] = level_named(text, [data[column] for column in code.columns])
        originals = {code.factor.expr: factor.expr for factor, code in codes.items()}
        ours = re.compile("|".join(map(re.escape, sorted(originals, key=len, reverse=True))))

        def restored(text: str) -> str:
            return ours.sub(lambda match: originals[match[0]], text)

        try:
            with np.errstate(all="ignore"):
                matrix: Any = formulaic.SimpleFormula(list(terms)).get_model_matrix(
                    pd.DataFrame(columns, data.index), context=context, na_action="ignore"
                )
        except (FormulaicError, ValueError, TypeError) as error:
            raise InputError(
                f"The formula does not fit the manifest ({restored(_cause(error))}); check that "
                "term."
            ) from None
        indices = {terms[term]: own for term, own in matrix.model_spec.term_indices.items()}
        return matrix.rename(columns=restored), indices


@dataclass(frozen=True)
class _Code:
    """A `factor` that is safe to evaluate, the `columns` in it, and its `strings` by stand-in."""

    factor: Factor
    columns: list[str]
    strings: dict[str, str]

    @classmethod
    def of(cls, factor: Factor) -> Self:
        if factor.eval_method == Factor.EvalMethod.LOOKUP:
            return cls(
                Factor(_stand_in("column", factor.expr), eval_method="lookup"), [factor.expr], {}
            )
        if factor.eval_method == Factor.EvalMethod.LITERAL and re.fullmatch(r"[\d.]+", factor.expr):
            return cls(factor, [], {})
        nodes, quoted = _checked(factor.expr)
        called, columns, strings = [n.func for n in nodes if isinstance(n, ast.Call)], [], {}
        for node in (n for n in nodes if isinstance(n, ast.Name) and n not in called):
            text = quoted.get(node.id, f"`{node.id}`")
            if text.startswith("`"):
                columns.append(text[1:-1])
                node.id = _stand_in("column", text[1:-1])
            else:
                node.id = _stand_in("string", factor.expr + text)
                strings[node.id] = ast.literal_eval(text)
        return cls(Factor(ast.unparse(nodes[0]), eval_method="python"), columns, strings)


def _stand_in(kind: str, text: str) -> str:
    return f"{kind}_{text.encode(errors='replace').hex()}_"


def _checked(code: str) -> tuple[list[ast.AST], dict[str, str]]:
    """The nodes of its tree, from the root, with a name in place of each quoted part; and those."""
    quoted = {_stand_in("quoted", part): part for part in _QUOTED.findall(code)}
    plain = _QUOTED.sub(lambda match: f" {_stand_in('quoted', match[0])} ", code)
    try:
        nodes = list(ast.walk(ast.parse(plain.strip(), mode="eval")))
    except (SyntaxError, ValueError):
        raise InputError(f"The formula's {code} cannot be read; {_EXAMPLE}.") from None
    for node in nodes:
        match node:
            case ast.BitXor():
                raise InputError(f"The formula's {code} has a ^; write a power with **.")
            case ast.Call(func=ast.Name(id=function)):
                allowed = function in FUNCTIONS
            case ast.Constant(value=value):
                allowed = isinstance(value, int | float | None)
            case ast.keyword(arg=name):
                allowed = name is not None and not name.startswith("_")
            case _:
                allowed = isinstance(node, _ALLOWED + _ALSO_ALLOWED)
        if not allowed:
            raise InputError(
                f"The formula's {code} is not allowed; use arithmetic, {', '.join(FUNCTIONS)}, "
                "or s(COLUMN) as a term of its own."
            )
    return nodes, quoted


def _refuse_powers(text: str) -> None:
    """In a formula a power means interactions, of which a single term has none."""
    tokens = list(tokenize(text))
    for place, token in enumerate(tokens):
        if token.kind == Token.Kind.OPERATOR and token.token.startswith(("^", "**")):
            depth, inside = 0, []
            for before in reversed(tokens[:place]):
                depth += {")": 1, "(": -1}.get(before.token, 0)
                if before.kind in (Token.Kind.NAME, Token.Kind.PYTHON):
                    inside.append(before.token)
                if not depth:
                    break
            if len(inside) == 1:
                raise InputError(
                    f"In a formula, a power of {inside[0]} means {inside[0]} alone; for its "
                    f"square, write I({inside[0]}**2)."
                )


def _cause(error: Exception) -> str:
    return str(error).partition("\n")[0].rstrip(".")
