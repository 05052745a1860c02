"""A formula's text, and a manifest's headings and cells, are never run."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from formulaic.materializers import base
from hypothesis import example, given
from hypothesis import strategies as st

from gmrfseg import InputError
from gmrfseg.io.table import read_table
from gmrfseg.pipelines.regress.design import Design, file_stems
from gmrfseg.pipelines.regress.formula import Formula

TABLE = "image,age,center,group,apoe\n" + "".join(
    f"{n}.nii,{20 + n * n},{'ab'[n // 4]},{('HC', 'MS')[n % 2]},{'+-'[n % 3 == 0]}\n"
    for n in range(8)
)


def design(folder, terms):
    (folder / "cohort.csv").write_text(TABLE)
    return Design.build(
        Formula.parse(f"image ~ {terms}"), read_table(folder / "cohort.csv", ["image"])
    )


@pytest.mark.parametrize(
    ("terms", "labels"),
    [
        ("C(group, Treatment('ms'))", ["C(group, Treatment('ms'))[T.HC]"]),
        ("center + center(age)", ["center[T.b]", "center(age)"]),
        ("apoe", ["apoe[T.-]"]),
        ("I(group == 'ms')", ["I(group == 'ms')"]),
        ("(age + group)**2", ["age", "group[T.MS]", "age:group[T.MS]"]),
    ],
)
def test_ordinary_names_and_levels_work(tmp_path, terms, labels):
    assert design(tmp_path, terms).labels == ["Intercept", *labels]


@pytest.mark.parametrize("terms", ["age + age^2", "age**2", "(age) ** 2", "log(age)^2", "I(age^2)"])
def test_a_power_that_would_be_no_square_is_refused(tmp_path, terms):
    with pytest.raises(InputError, match=r"I\(.*age.*\*\*2\)|power with \*\*"):
        design(tmp_path, terms)


PIECES = [
    "`",
    "'",
    '"',
    "\\",
    "(",
    ")",
    ",",
    "+",
    " ",
    "age",
    "C(",
    "center(",
    "marker()",
    "f",
    "{",
    "}",
]


@given(st.lists(st.sampled_from(PIECES), max_size=10).map("".join))
@example("'`', marker(), '`'")
@example("""'") + marker() + ("'""")
def test_no_text_of_a_formula_reaches_the_interpreter(inner):
    def watching(code, *arguments, **options):
        evaluated.append(code)
        return evaluate(code, *arguments, **options)

    evaluate, evaluated = base.stateful_eval, []
    with pytest.MonkeyPatch.context() as patch, contextlib.suppress(InputError):
        patch.setattr(base, "stateful_eval", watching)
        formula = Formula.parse(f"image ~ center(age, {inner})")
        formula.matrix(pd.DataFrame(dict.fromkeys(formula.covariates, np.arange(4.0))))
    assert not any(text in code for code in evaluated for text in (*"`'\"\\{", "marker"))


@pytest.mark.parametrize(
    ("ages", "warned"), [([*range(20, 38), 60, 70, 80], True), (range(20, 62, 2), False)]
)
def test_a_term_that_rests_on_few_scans_is_named(tmp_path, ages, warned):
    (tmp_path / "ages.csv").write_text("image,age\n" + "".join(f"a.nii,{age}\n" for age in ages))
    built = Design.build(Formula.parse("image ~ age"), read_table(tmp_path / "ages.csv", ["image"]))
    assert [each.code for each in built.findings()] == (["term_of_few_scans"] if warned else [])


def test_a_levels_sign_stays_in_its_files_name():
    levels = ["e4-", "e4+", "A\u2212", "+/-", "<65", ">=65", "non-smoker", "-1"]
    assert file_stems([f"g[T.{level}]" for level in levels]) == [
        *("g-e4_minus", "g-e4_plus", "g-A_minus", "g-plus_minus", "g-under_65", "g-at_least_65"),
        *("g-non-smoker", "g--1"),
    ]
