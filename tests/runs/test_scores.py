import numpy as np
import pytest
from scipy import stats

import gmrfseg
from gmrfseg import InputError
from gmrfseg.runs.scores import auc, calibration_error, score
from tests.helpers import data, like, quick_fit


def test_a_worked_example_with_swapped_labels_and_a_voxel_outside_the_mask():
    probabilities = np.array([[0.9, 0.1], [0.7, 0.3], [0.4, 0.6], [0.0, 1.0], [0.0, 0.0]]).T
    scores = score(probabilities, np.array([7, 7, 7, 2, 2]))
    assert scores["classes"] == [
        {"label": 2, "index": 2, "dice": 0.5, "precision": 0.5, "sensitivity": 0.5, "auc": 1},
        {"label": 7, "index": 1, "dice": 0.8, "precision": 1, "sensitivity": 2 / 3, "auc": 1},
    ]
    assert scores["mean_dice"] == pytest.approx(0.65)
    assert scores["accuracy"] == pytest.approx(3 / 5)
    assert scores["brier"] == pytest.approx((0.02 + 0.18 + 0.72 + 0) / 4)
    assert scores["calibration_error"] == pytest.approx((0.1 + 0.3 + 0.6 + 0) / 4)


def test_a_label_with_no_class_scores_zero():
    scores = score(np.eye(2)[[0, 0, 0, 1, 1]].T, np.array([1, 1, 2, 3, 3]))
    assert [(row["index"], row["dice"]) for row in scores["classes"]] == [
        (1, 0.8),
        (None, 0),
        (2, 1),
    ]
    assert scores["brier"] == pytest.approx(2 / 5)


def test_auc_is_the_mann_whitney_statistic():
    rng = np.random.default_rng(0)
    positive = rng.random(500) < 0.3
    values = rng.normal(positive).round()
    statistic = stats.mannwhitneyu(values[positive], values[~positive]).statistic
    assert auc(values, positive) == pytest.approx(statistic / positive.sum() / (~positive).sum())


def test_calibration_error_tells_honest_from_overconfident():
    rng = np.random.default_rng(0)
    chance = rng.uniform(0.4, 0.9, 100_000)
    correct = rng.random(len(chance)) < chance
    assert calibration_error(chance, correct) < 0.01
    assert calibration_error(chance + 0.1, correct) == pytest.approx(0.1, abs=0.01)


def test_evaluate_reads_label_maps_as_people_have_them(field, tmp_path):
    quick_fit(field["scan"], output=tmp_path)
    labels = data(field["labels"])

    def evaluate(array, **options):
        return gmrfseg.evaluate(tmp_path, truth=like(field["scan"], array), **options)

    renumbered = evaluate(np.array([0, 29.999, 10.001, 20])[labels])
    assert renumbered["mean_dice"] > 0.99
    assert [row["name"] for row in renumbered["classes"]] == ["class 2", "class 3", "class 1"]
    from_zero = np.maximum(labels, 1) - 1
    assert evaluate(from_zero)["unlabelled"] == (labels == 1).sum()
    assert evaluate(from_zero, score_zero=True)["mean_dice"] == pytest.approx(
        renumbered["mean_dice"]
    )
    with pytest.raises(InputError, match="not whole numbers"):
        evaluate(labels / 2)
    with pytest.raises(InputError, match="no label inside"):
        evaluate(labels == 0)
