"""``-k auto`` in the potts and gmm pipelines."""

import numpy as np
import pytest

import gmrfseg
from gmrfseg.inference.lattice import Lattice
from gmrfseg.pipelines.potts.counting import count_classes
from tests.helpers import agreement, data, quick_fit


@pytest.mark.slow
def test_the_true_count_is_found_in_nine_of_ten_simulations():
    found = []
    for seed in range(10):
        shape, classes = [(64, 64), (18, 18, 18)][seed % 2], 2 + seed // 2
        field = gmrfseg.simulate("potts", shape=shape, classes=classes, noise=10, seed=seed)
        lattice = Lattice.from_mask(np.atleast_3d(data(field["mask"])) > 0)
        values = lattice.gather(np.atleast_3d(data(field["scan"])))[None]
        found.append(count_classes(lattice, values, seed)[0] == classes)
    assert sum(found) >= 9


@pytest.mark.slow
@pytest.mark.parametrize("pipeline", ["potts", "gmm"])
def test_a_fit_chooses_reports_and_resumes(pipeline, tmp_path):
    field = gmrfseg.simulate("potts", shape=(50, 44), classes=4, noise=7)
    options = {"pipeline": pipeline, "classes": "auto", "output": tmp_path}
    result = quick_fit(field["scan"], **options)
    criterion = result.summary["criterion"]
    assert result.summary["settings"]["classes"] == 4
    assert list(criterion) == ["2", "3", "4", "5", "6"]
    assert agreement(result.dseg, field["labels"]) > 0.98
    assert "Number of classes" in (tmp_path / "report.html").read_text()
    assert (
        quick_fit(field["scan"], draws=30, resume=True, **options).summary["criterion"] == criterion
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"priors": {"a": "a.nii"}}, "name the classes"),
        ({"contrast": "t1"}, "name the classes"),
        ({"pipeline": "gmm", "labels": "a.nii"}, "name the classes"),
        ({"pipeline": "lesion"}, "--classes belongs to the potts"),
    ],
)
def test_options_that_fix_the_classes_are_refused(field, options, words):
    with pytest.raises(gmrfseg.InputError, match=words):
        quick_fit(field["scan"], classes="auto", **options)
