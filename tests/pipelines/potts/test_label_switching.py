"""The example of Zhu (2017, 5.4.2): two classes in three channels, with label switches forced."""

import numpy as np
import pytest

import gmrfseg
from gmrfseg.inference.lattice import Lattice, scatter
from gmrfseg.inference.mcmc import relabel
from gmrfseg.phantoms.potts import draw_field
from gmrfseg.pipelines.potts.model import PottsModel
from tests.helpers import data, image, means

SHAPE = (50, 50, 16)
MEANS = np.array([[4, 5, 6], [6, 7, 8]])
COVARIANCES = 0.5 * np.array([0.8, 0.5])[:, None, None] ** abs(np.subtract.outer(*[range(3)] * 2))

#: The means by minimum variance, in table 5.6.
PUBLISHED = [4.01, 5.01, 6.01, 6.01, 7.01, 8.01]


@pytest.fixture
def fit_with_switches(monkeypatch):
    rng, lattice = np.random.default_rng(0), Lattice.from_mask(np.ones(SHAPE, bool))
    labels = scatter(draw_field(lattice, 2, 0.3, rng), lattice.voxels(), SHAPE)
    noise = np.linalg.cholesky(COVARIANCES)[labels] @ rng.normal(size=(*SHAPE, 3, 1))
    scan, step = image((MEANS[labels] + noise[..., 0]).astype(np.float32)), PottsModel.step

    def switching_step(model, state, rng, team, maps):
        if rng.random() < 0.5:
            # The levels are the two classes, and then an outlier for each.
            state.update(model.sweep.field(state["labels"] ^ 1)._asdict())
            state.update({name: state[name][::-1].copy() for name in ("means", "covariances")})
        return step(model, state, rng, team, maps)

    monkeypatch.setattr(PottsModel, "step", switching_step)
    options = {"classes": 2, "pv": False, "bias": False, "warmup": 20, "draws": 100}
    return lambda: (gmrfseg.fit(scan, mask=image(np.ones(SHAPE, bool)), **options), labels)


def test_relabelling_gives_the_means_of_table_5_6(fit_with_switches):
    result, labels = fit_with_switches()
    assert means(result, "mu") == pytest.approx(PUBLISHED, abs=0.03)
    assert means(result, "beta") == pytest.approx([0.3], abs=0.03)
    assert (data(result.dseg) == labels + 1).mean() > 0.95


def test_without_relabelling_the_switches_merge_the_means(fit_with_switches, monkeypatch):
    monkeypatch.setattr(relabel, "match", lambda reference, signature: np.arange(2))
    assert means(fit_with_switches()[0], "mu") == pytest.approx([5, 6, 7] * 2, abs=0.3)
