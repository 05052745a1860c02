"""The sweep against plain NumPy, and against exact enumeration of tiny masked lattices."""

from itertools import product

import numpy as np
import pytest
from scipy import special, stats

from gmrfseg.base.limits import MAX_CLASSES
from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.mixture.intensities import NO_SUSPICION
from gmrfseg.inference.potts import sweep as sweep_module
from gmrfseg.inference.potts.levels import Levels
from gmrfseg.inference.potts.sweep import Sweep
from gmrfseg.inference.potts.tiles import PHASES, Likelihood
from gmrfseg.machine.threads import Team
from tests.inference.potts.copies import CUBE, SQUARE, Copies
from tests.oracles import coupling_matrix

PLAIN = Levels.build(3)
MIXED = Levels.build(2, mixing=[(0, 1)], mixed_log_weight=-1, outlier_odds=0.2)
CORNER = np.array([[[1, 1], [1, 0]], [[0, 0], [0, 1]]], bool)


def random_likelihood(levels, sites, channels, rng, reach=1.0):
    if channels == "blended":
        own = random_likelihood(levels, sites, 1, rng, reach)
        own.whitening[~levels.outlier], own.log_scales[levels.mixed] = 0.8, -0.4
        return own._replace(blends=True)
    whitening = np.tril(rng.normal(0.5, 0.3, (len(levels), channels, channels)))
    whitening[levels.outlier] = 0
    return Likelihood(
        values=rng.normal(size=(channels, sites)).astype(np.float32),
        cells=rng.integers(3, size=sites, dtype=np.uint32),
        gains=rng.uniform(0.7, 1.3, (channels, 3)).astype(np.float32),
        means=levels.fractions @ rng.normal(size=(levels.classes, channels)),
        whitening=whitening,
        log_scales=rng.normal(0, 0.3, len(levels)),
        suspicion=np.where(
            np.abs(rng.normal(size=sites)) > reach, rng.normal(size=sites), NO_SUSPICION
        ).astype("f4"),
    )


def own_log_odds(levels, likelihood, external):
    """What does not depend on a site's neighbours, (sites, levels)."""
    values, cells, gains, means, whitening, log_scales, suspicion, offsets = likelihood[:8]
    residuals = values.T[:, None] - gains.T[cells, None] * means
    if offsets.size:
        residuals -= np.einsum("lk,cki->ilc", levels.fractions, offsets)
    whitened = np.einsum("lcd,ild->ilc", whitening, residuals)
    log_likelihood = log_scales - (whitened**2).sum(axis=2) / 2
    if suspicion.size:
        log_likelihood += np.outer(np.maximum(suspicion, -1e9), levels.outlier)
    return log_likelihood + levels.log_weights + external.T @ levels.fractions.T


def likeness(levels):
    return 1 - ((levels.fractions[:, None] - levels.fractions) ** 2).sum(axis=2) / 2


def chain_of(classes):
    pairs = [(k, k + 1) for k in range(classes - 1)]
    return Levels.build(classes, mixing=pairs, mixed_log_weight=-2, outlier_odds=0.01)


@pytest.mark.parametrize(
    ("shape", "neighbours", "levels", "channels"),
    [
        ((50, 40, 1), 4, PLAIN, 1),
        ((20, 1, 20), 8, Levels.build(32), 1),
        ((13, 12, 11), 6, chain_of(3), 3),
        ((13, 12, 11), 6, chain_of(3), "blended"),
        ((13, 12, 11), 6, Levels.build(4, mixing=[(2, 0), (1, 3), (0, 3)]), "blended"),
        ((8, 7, 6), 18, chain_of(5), 2),
        ((8, 7, 6), 26, chain_of(MAX_CLASSES), 1),
    ],
)
@pytest.mark.parametrize("reach", [1.0, 3.4], ids=["many suspects", "tiles without any"])
@pytest.mark.parametrize("shifted", [False, True], ids=["plain", "offsets"])
def test_expectations_are_those_of_the_full_conditionals(
    shape, neighbours, levels, channels, reach, shifted
):
    rng = np.random.default_rng(0)
    lattice = Lattice.from_mask(rng.random(shape) < 0.8, (1, 1.3, 2.5), neighbours)
    likelihood = random_likelihood(levels, lattice.size, channels, rng, reach)
    external = rng.normal(size=(levels.classes, lattice.size)).astype(np.float32)
    if shifted:
        # The later tiles have none.
        offsets = rng.normal(0, 0.5, (len(likelihood.values), *external.shape)) * (
            np.arange(lattice.size) < 150
        )
        likelihood = likelihood._replace(
            offsets=offsets.astype(np.float32), has_offset=offsets.any(axis=(0, 1))
        )
    sweep = Sweep(lattice, levels, external)
    labels = rng.integers(len(levels), size=lattice.size)
    field, (probabilities, fractions) = sweep.field(labels), np.empty((2, *external.shape), "f4")
    sweep(field, 0.7, likelihood, rng, Team(), probabilities=probabilities, fractions=fractions)

    own, coupling = own_log_odds(levels, likelihood, external), coupling_matrix(lattice)
    for coding_set in map(slice, lattice.coding_bounds, lattice.coding_bounds[1:]):
        odds = special.softmax(own + 0.7 * coupling @ likeness(levels)[labels], axis=1)[coding_set]
        main = np.eye(levels.classes)[levels.main]
        np.testing.assert_allclose(probabilities.T[coding_set], odds @ main, atol=1e-5)
        np.testing.assert_allclose(fractions.T[coding_set], odds @ levels.fractions, atol=1e-5)
        labels[coding_set] = field.labels[coding_set]
    np.testing.assert_array_equal(field.box, sweep.field(labels).box)


@pytest.mark.parametrize("channels", [4, 7])
def test_independent_channels_and_the_pseudolikelihood(channels):
    rng, levels = np.random.default_rng(0), Levels.build(5)
    lattice = Lattice.from_mask(rng.random((13, 12, 11)) < 0.8, (1, 1.3, 2.5))
    values = rng.normal(size=(lattice.size, channels)).astype(np.float32).T
    means, sds = rng.normal(size=(5, channels)), rng.uniform(1, 2, (5, channels))
    likelihood, sweep = Likelihood.independent(values, means, 1 / sds), Sweep(lattice, levels)
    labels = rng.integers(5, size=lattice.size)
    joint = special.log_softmax(0.7 * coupling_matrix(lattice) @ np.eye(5)[labels], axis=1)
    joint += (stats.norm.logpdf(values.T[:, None], means, sds) + np.log(2 * np.pi) / 2).sum(axis=2)

    field, probabilities = sweep.field(labels), np.empty((5, lattice.size), np.float32)
    expected = special.logsumexp(joint, axis=1).sum()
    assert sweep.log_pseudolikelihood(field, 0.7, likelihood) == pytest.approx(expected, rel=1e-6)
    sweep(field, 0.7, likelihood, rng, Team(), probabilities=probabilities)
    first = slice(lattice.coding_bounds[1])
    np.testing.assert_allclose(probabilities.T[first], special.softmax(joint, 1)[first], atol=1e-5)


def enumeration_p_value(mask, neighbours, levels, beta, *, flat=False, phased=False):
    """Sweep many separate copies of a tiny lattice, and test their states against the exact law."""
    rng, copies = np.random.default_rng(1), Copies(mask, neighbours)
    tiny, lattice, site = copies.tiny, copies.lattice, copies.site
    likelihood = random_likelihood(levels, tiny.size, 2, rng)
    external = rng.normal(0, 0.5, (levels.classes, tiny.size)).astype(np.float32)
    if flat:
        likelihood, external = Sweep(tiny, levels).no_data(), 0 * external
    states = np.array(list(product(range(len(levels)), repeat=tiny.size)))
    energy = own_log_odds(levels, likelihood, external)[np.arange(tiny.size), states].sum(axis=1)
    alike = likeness(levels)[states[:, :, None], states[:, None]]
    energy += beta * (alike * coupling_matrix(tiny)).sum(axis=(1, 2)) / 2
    likelihood = likelihood._replace(
        values=likelihood.values.take(site, axis=1),
        cells=likelihood.cells[site],
        suspicion=likelihood.suspicion[site] if likelihood.suspicion.size else likelihood.suspicion,
    )
    sweep = Sweep(lattice, levels, external.take(site, axis=1))
    field = sweep.field(np.zeros(lattice.size, int))
    # All copies start in step, which kept phases take four times as long to forget.
    phases = np.zeros(lattice.size, np.uint8) if phased else None
    for _ in range(240 if phased else 60):
        sweep(field, beta, likelihood, rng, Team(), phases=phases)
    return copies.p_value(field.labels, len(levels), special.softmax(energy))


@pytest.mark.parametrize(
    ("mask", "neighbours", "levels"),
    [
        (SQUARE, 4, PLAIN),
        (SQUARE, 8, PLAIN),
        (CUBE, 6, PLAIN),
        (CUBE, 18, PLAIN),
        (CUBE, 26, PLAIN),
        (CORNER, 6, MIXED),
        (CORNER, 26, MIXED),
    ],
)
def test_states_follow_the_enumerated_posterior(mask, neighbours, levels):
    assert enumeration_p_value(mask, neighbours, levels, 0.5) > 1e-3


@pytest.mark.parametrize(
    ("mask", "neighbours", "levels"),
    [(SQUARE, 4, PLAIN), (CUBE, 18, PLAIN), (CORNER, 6, Levels.build(2, mixing=[(0, 1)]))],
)
def test_kept_phases_leave_the_posterior_as_it_is(mask, neighbours, levels):
    assert enumeration_p_value(mask, neighbours, levels, 0.5, phased=True) > 1e-3


def test_kept_phases_even_out_the_visits_to_a_rare_level():
    lattice, rng = Lattice.from_mask(np.ones((100, 100, 1), bool)), np.random.default_rng(0)
    sweep = Sweep(lattice, Levels.build(2), np.log(np.full((10_000, 2), [0.2, 0.8], "f4").T.copy()))

    def variance(phases):
        field, visits = sweep.field(rng.random(10_000) > 0.2), np.zeros(10_000)
        for _ in range(40):
            sweep(field, 0.0, sweep.no_data(), rng, Team(), phases=phases)
            visits += field.labels
        return visits.var()

    assert variance(rng.integers(PHASES, size=10_000, dtype=np.uint8)) < 0.8 * variance(None)


@pytest.mark.parametrize("beta", [0, 0.6])
def test_equal_odds_do_not_trap_the_antithetic_draw(beta):
    assert enumeration_p_value(SQUARE, 4, Levels.build(2), beta, flat=True) > 1e-3


def test_enumeration_catches_a_coupling_that_is_a_tenth_too_strong(monkeypatch):
    monkeypatch.setattr(sweep_module, "COUNT_UNIT", sweep_module.COUNT_UNIT / 1.1)
    assert enumeration_p_value(CUBE, 18, PLAIN, 0.5) < 1e-6


def test_threads_do_not_change_the_draw():
    lattice, levels = Lattice.from_mask(np.ones((21, 20, 19), bool)), chain_of(3)
    likelihood = random_likelihood(levels, lattice.size, 1, np.random.default_rng(0))
    sweep, outcomes = Sweep(lattice, levels), []
    for size in (1, 3):
        field, rng = sweep.field(np.zeros(lattice.size, int)), np.random.default_rng(5)
        probabilities = np.empty((3, lattice.size), np.float32)
        with Team(size) as team:
            for _ in range(3):
                sweep(field, 0.8, likelihood, rng, team, probabilities=probabilities)
        outcomes.append(np.vstack([field.labels, probabilities]))
    np.testing.assert_array_equal(*outcomes)
