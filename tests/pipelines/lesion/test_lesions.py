import numpy as np
import pytest
from scipy import ndimage

from gmrfseg.io.grid import Grid
from gmrfseg.pipelines.lesion.lesions import Lesions
from gmrfseg.pipelines.lesion.scores import lesion_scores
from tests.helpers import image

SHAPE = (20, 12, 9)
GRID = Grid.from_header(image(np.zeros(SHAPE)).header)
EVERY_VOXEL = Lesions.among(np.arange(np.prod(SHAPE)), GRID)


@pytest.mark.parametrize("density", [0.03, 0.07, 0.11, 0.2])
def test_labels_match_scipys_and_run_from_the_largest(density):
    mask = np.random.default_rng(0).random(SHAPE) < density
    labels = EVERY_VOXEL.label(mask.ravel("F"), smallest_ml=0).reshape(SHAPE, order="F")
    expected, count = ndimage.label(mask, np.ones((3, 3, 3)))
    assert labels.max() == count == len(set(zip(labels[mask], expected[mask], strict=True)))
    assert (np.diff(np.bincount(labels[mask])[1:]) <= 0).all()


def test_lesions_under_fifteen_microlitres_are_dropped():
    mask = np.zeros(SHAPE, bool)
    mask[:14, 0, 0] = mask[:15, 5, 5] = True
    assert np.bincount(EVERY_VOXEL.label(mask.ravel("F")))[1:].tolist() == [15]


def test_lesion_scores_count_lesions():
    truth, found = np.zeros((2, *SHAPE), bool)
    truth[:6, 0, 0] = truth[0, 4, 0] = truth[0, 8, 0] = True
    found[0, 0, 0] = found[3, 0, 0] = found[9, 9, 8] = found[15, 9, 8] = True
    scores = lesion_scores(found, truth, GRID)
    assert (scores["lesion_precision"], scores["lesion_sensitivity"]) == (1 / 2, 1 / 3)
    assert (scores["lesion_f1"], scores["dice"]) == pytest.approx((0.4, 1 / 3))
    nothing = np.zeros(SHAPE, bool)
    assert lesion_scores(nothing, truth, GRID)["lesion_f1"] == 0
    assert lesion_scores(nothing, nothing, GRID)["lesion_f1"] == 1
