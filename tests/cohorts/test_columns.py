import pytest

import gmrfseg
from gmrfseg.cohorts.manifest import tasks_of
from gmrfseg.pipelines.registry import FitChoices


@pytest.fixture
def options_of(tmp_path):
    def read(*lines, **common):
        (tmp_path / "cohort.csv").write_text("\n".join(lines))
        return [
            task.options for task in tasks_of([tmp_path / "cohort.csv"], tmp_path, common, False)
        ]

    return read


def test_every_kind_of_option_can_be_a_column(options_of, tmp_path):
    first, second = options_of(
        "Scan;Classes;Beta max;Bias;Contrast;Field;Prior 1;Prior 2;Seed",
        "a.nii;4;0,5;no;T1;none;GM=g.nii;WM=w.nii;7",
        "b.nii;auto;;Yes;n/a;;;;",
        seed=3,
    )
    assert first == {
        "classes": 4,
        "beta_max": 0.5,
        "bias": False,
        "contrast": "t1",
        "field": "none",
        "priors": {"GM": tmp_path / "g.nii", "WM": tmp_path / "w.nii"},
        "seed": 7,
    }
    assert second == {"classes": "auto", "bias": True, "seed": 3}


def test_a_users_own_column_is_ignored_with_a_warning(options_of, caplog):
    rows = options_of("scan,field,delay,prior", "a.nii,3T,12,yes", "b.nii,1.5T,30,no")
    assert rows == [{}, {}]
    assert caplog.text.count("is ignored") == 3


@pytest.mark.parametrize(
    ("column", "good", "bad"),
    [("pv", "no", "maybe"), ("classes", "3", "2.5"), ("beta", "1", "1x"), ("prior", "A=a", "a")],
)
def test_a_bad_cell_is_refused_for_its_own_scan(options_of, column, good, bad):
    first, second = options_of(f"scan,{column}", f"a.nii,{good}", f"b.nii,{bad}")
    FitChoices.among(first)
    with pytest.raises(gmrfseg.InputError, match=f"{column} is '?{bad}"):
        FitChoices.among(second)


def test_a_misspelt_pipeline_is_never_ignored(options_of):
    assert options_of("scan,pipeline", "a.nii,pots") == [{"pipeline": "pots"}]
