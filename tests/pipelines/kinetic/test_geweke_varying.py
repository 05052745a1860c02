"""Geweke's (2004) test of the sampler whose rates vary: new data and a step must keep the prior."""

from itertools import product

import numpy as np
import pytest

from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.potts.estimators import Estimation
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.kinetic.kinetics.compartments import Compartments
from gmrfseg.pipelines.kinetic.varying.departures import Departures
from gmrfseg.pipelines.kinetic.varying.model import VaryingMixture
from gmrfseg.pipelines.kinetic.varying.noise import Noise
from gmrfseg.pipelines.kinetic.varying.scanner import Scanner
from gmrfseg.pipelines.kinetic.varying.tangents import Tangents
from gmrfseg.pipelines.kinetic.varying.waves import Waves
from tests.helpers import z_scores
from tests.pipelines.kinetic.test_geweke import FRAMES, PLASMA

pytestmark = pytest.mark.slow

BETA, CLASSES = 0.6, 3

#: The middle site has all four neighbours.
LATTICE = Lattice.from_mask(np.array([[0, 1, 0], [1, 1, 1], [1, 1, 0]], bool)[..., None])


def tiny_model(fwhm, correlation):
    compartments = Compartments("1tcm", FRAMES, PLASMA, None, {})
    vars(compartments)["prior"] = compartments.prior * [[1], [0.2]]
    sds, turn = np.array([0.4, 0.9, 1.2]), np.array([[0.8, -0.6], [0.6, 0.8]])
    noise = Noise(
        sds, np.linspace(0.7, 1.3, LATTICE.size), np.array([correlation, correlation / 2, 0])
    )
    rates = np.log([[0.15, 0.1], [0.3, 0.12]])
    tangents = Tangents(
        compartments, rates, np.full(3, 0.1), turn, np.diag(1 / sds), np.zeros((2, 3))
    )
    data, spill = np.zeros((2, 3, *LATTICE.box), np.float32)
    return VaryingMixture(
        Scanner.of(LATTICE, fwhm, noise), noise, tangents, Waves(LATTICE), data, spill,
        np.log([[0.4, 1], [0.3, 0.5]]), Estimation(beta=BETA), np.zeros(LATTICE.size, np.int32),
    )  # fmt: skip


def like_pairs(labels):
    box = LATTICE.to_box(labels, outside=9).ravel()
    return sum(np.sum(box[LATTICE.positions + offset] == labels) for offset in LATTICE.offsets)


def dense_noise_root(model):
    """From the definition of the noise's precision, and not from the scanner's stencils."""
    inflation, stiffness = model.noise.pooling()
    places, precision = LATTICE.places().T, np.eye(LATTICE.size)
    for (i, here), (j, there) in product(enumerate(places), repeat=2):
        if np.abs(here - there).sum() == 1:
            precision[i, [i, j]] += np.abs(here - there) @ stiffness * np.array([1, -1])
    sds = model.noise.site_sds * np.sqrt(inflation)
    return sds[:, None] * np.linalg.cholesky(np.linalg.inv(precision))


def geweke(model, steps):
    rng, root, independent, chain = np.random.default_rng(0), dense_noise_root(model), [], []
    flat = model.data.reshape(3, -1)

    def clean(state):
        sharp = model.departures(state).image(state["scores"])
        return model.scanner.blurred(sharp).reshape(3, -1)[:, LATTICE.positions]

    def draw_data(state):
        flat[:, LATTICE.positions] = clean(state) + rng.normal(size=(3, LATTICE.size)) @ root.T

    def statistics(state):
        departures, labels = model.departures(state), state["labels"]
        fields = departures.fields(state["scores"])[:, LATTICE.positions[:2]].ravel()
        scores = np.r_[departures.parts(state["scores"])[1].ravel(), fields]
        fit = np.tanh((flat[:, LATTICE.positions] - clean(state)) ** 2).mean(axis=0)
        return np.r_[scores, scores**2, fit, labels == 0, like_pairs(labels)]

    fields = np.array(list(product(range(CLASSES), repeat=LATTICE.size)), np.uint8)
    odds = np.exp([BETA * like_pairs(labels) for labels in fields])
    for labels in rng.choice(fields, steps, p=odds / odds.sum()):
        state = {"labels": labels, "box": LATTICE.to_box(labels, CLASSES)}
        state["scores"] = rng.standard_normal(model.departures(state).size, np.float32)
        draw_data(state)
        independent.append(statistics(state))
    state |= {"coupling": np.array([BETA]), "steps": np.array(0)}
    for _ in range(steps):
        draw_data(state)
        model.step(state, rng, Team(), {})
        chain.append(statistics(state))
    return np.abs(z_scores(np.array(chain), np.array(independent))).max()


@pytest.mark.parametrize(("fwhm", "correlation"), [(0, 0), (1.6, 0.4)])
def test_the_sampler_keeps_the_joint_distribution(fwhm, correlation):
    assert geweke(tiny_model(fwhm, correlation), 12_000) < 4


def test_it_catches_data_that_are_not_perturbed(monkeypatch):
    jitter = Departures.jitter
    monkeypatch.setattr(Departures, "jitter", lambda self, rng: (jitter(self, rng)[0], 0))
    assert geweke(tiny_model(0, 0), 6_000) > 5
