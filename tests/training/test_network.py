import numpy as np
import pytest

from gmrfseg.anatomy.frame import Frame
from gmrfseg.anatomy.network.labelling import label
from gmrfseg.anatomy.network.layout import AFFINE, CLASSES, SHAPE
from gmrfseg.io.read import read_scan
from gmrfseg.machine.threads import Team
from tests.helpers import dice, image
from training.anatomy.examples import new_example
from training.simulator.contrasts import CONTRASTS, paint
from training.simulator.fields import smooth_field
from training.simulator.heads import Head, Tissue
from training.simulator.scanner import scan
from training.simulator.shapes import new_body


@pytest.fixture(scope="module")
def head(public_data):
    """One that no training sees."""
    return Head.read(public_data / "head_labels/head20.nii.gz")


def commonest(labels):
    """In each block of 2 x 2 x 2 voxels, as the network answers."""
    blocks = labels.reshape([size for length in labels.shape for size in (length // 2, 2)])
    return np.argmax([(blocks == each).sum(axis=(1, 3, 5)) for each in range(labels.max() + 1)], 0)


def test_a_smooth_field_has_an_sd_of_one_and_bumps_of_its_length():
    field = smooth_field((90, 90, 90), 5, np.random.default_rng(0))
    near, far = (np.mean(field[lag:] * field[:-lag]) for lag in (1, 15))
    assert (field.std(), near, far) == pytest.approx((1, 0.97, 0), abs=0.06)


@pytest.mark.slow
def test_an_example_follows_from_its_seed_and_its_shares_sum_to_one(head):
    for seed in range(12):
        first, again = (
            new_example([head], (48, 48, 48), np.random.default_rng(seed)) for _ in "ab"
        )
        assert np.array_equal(first.image, again.image)
        assert 0 <= first.image.min() <= first.image.max() < 20
        assert np.array_equal(first.answer[..., :-1].sum(axis=3), np.ones((24, 24, 24)))


@pytest.mark.slow
@pytest.mark.parametrize("contrast", ["t1", "t2", "flair"])
def test_the_weights_label_a_head_that_they_have_not_seen(head, contrast):
    rng = np.random.default_rng(1)
    body = new_body(head, SHAPE, AFFINE, rng, healthy=True)
    painted = paint(body, CONTRASTS[contrast], rng)
    white, grey = (
        np.median(painted[body.tissues == each]) for each in (Tissue.WHITE, Tissue.CORTEX)
    )
    assert (white > grey) == (contrast == "t1")
    scanned = read_scan(image(scan(painted, body, np.ones(3), rng), AFFINE))
    found = label(Frame.of(scanned, np.ones(SHAPE, bool)), np.eye(4), 0, 1, Team())
    labels, true = found.shares.argmax(axis=0), commonest(body.classes)
    assert len(found.shares) == len(CLASSES)
    assert dice(labels > 0, true > 0) > 0.95
    assert (
        min(dice(labels == each, true == each) for each in (Tissue.THALAMUS, Tissue.WHITE)) > 0.75
    )
    assert np.mean(((found.left > 0.5) == commonest(body.left))[true > 1]) > 0.97
