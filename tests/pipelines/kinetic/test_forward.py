"""The forward models against an ODE solver."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from gmrfseg.pipelines.kinetic.kinetics.compartments import Compartments
from gmrfseg.pipelines.kinetic.kinetics.curves import Curve, Frames

#: The frames start late, leave a gap, and outlast the input.
FRAMES = Frames(np.array([0.1, 0.3, 1, 2.5, 10, 40]), np.array([0.3, 1, 2, 10, 40, 70.0]))
PLASMA = Curve(
    np.array([0, 0.2, 0.4, 0.6, 1.5, 5, 20, 60]), np.array([0, 2, 90, 50, 20, 9, 4, 2.0])
)
BLOOD = Curve(np.array([0.05, 0.5, 3, 80]), np.array([1, 60, 15, 10.0]))
VENTRICLES = {"fLV": np.array([5, 50, 20, 9, 4, 2.0]), "fRV": np.array([70, 30, 15, 9, 4, 2.0])}


def solved(slopes, observed, delay=0.0):
    """Frame averages of `observed`(t, state), where the state's two parts follow `slopes`."""
    kinks = np.unique([*PLASMA.times + delay, *BLOOD.times + delay, *FRAMES.starts, *FRAMES.ends])
    state, areas = np.zeros(3), {kinks[0]: 0.0}
    for start, end in pairwise(kinks):
        state = solve_ivp(
            lambda t, y: [*slopes(t - delay, y), observed(t - delay, y)],
            (start + 1e-13, end - 1e-13),
            state,
            "LSODA",
            rtol=1e-11,
            atol=1e-13,
        ).y[:, -1]
        areas[end] = state[2]
    return np.array(
        [(areas[end] - areas[start]) / (end - start) for start, end in zip(*FRAMES, strict=True)]
    )


def two_tissues(K1, k2, k3=0, k4=0, **_):  # noqa: N803
    return lambda t, y: (K1 * PLASMA.at(t) - (k2 + k3) * y[0] + k4 * y[1], k3 * y[0] - k4 * y[1])


@pytest.mark.parametrize("kind", ["1tcm", "2tcm", "2tcm-irr"])
@pytest.mark.parametrize("extras", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_blood_models(kind, extras, seed):
    parts = (BLOOD, VENTRICLES, True, 0.1) if extras else (None, {})
    model = Compartments(kind, FRAMES, PLASMA, *parts)
    coordinates = np.random.default_rng(seed).normal(*model.prior * [[1], [1.5]])[None]
    p = {name: value[0] for name, value in model.parameters(coordinates).items()}
    blood, spills = p.get("vB", 0), {name: p[name] for name in model.ventricles}
    tissue = 1 - blood - sum(spills.values())
    expected = solved(
        two_tissues(**p),
        lambda t, y: tissue * y[:2].sum() + blood * BLOOD.at(t),
        p.get("delay", 0) / 60,
    )
    expected += sum(share * VENTRICLES[name] for name, share in spills.items())
    assert model.curves(coordinates)[0] == pytest.approx(expected, rel=1e-6)


def test_srtm_is_one_tissue_seen_through_a_reference():
    """The reference's curve is sampled finely enough to be piecewise linear to 1e-6."""
    times = np.r_[0:2:2e-4, 2:70.01:2e-3]
    fine = solve_ivp(
        lambda t, y: 0.3 * PLASMA.at(t) - 0.2 * y,
        (0, 70.01),
        [0],
        "LSODA",
        times,
        rtol=1e-11,
        atol=1e-13,
    )
    model = Compartments("srtm", FRAMES, Curve(times, fine.y[0]), None, {})
    r1, bpnd = 0.8, 1.7
    coordinates = np.log([[r1, r1 * 0.2, 1 + bpnd]])
    expected = solved(two_tissues(r1 * 0.3, r1 * 0.2 / (1 + bpnd)), lambda t, y: y[0])
    assert model.curves(coordinates)[0] == pytest.approx(expected, rel=1e-6, abs=1e-6)
    assert model.parameters(coordinates)["BPND"] == pytest.approx(bpnd)


@pytest.mark.parametrize(("kind", "name"), [("1tcm", "VT"), ("2tcm", "VT"), ("2tcm-irr", "Ki")])
def test_derived_rates_are_the_limits_under_a_steady_input(kind, name):
    late = Frames(np.array([9000.0, 9001]), np.array([9001.0, 9002]))
    model = Compartments(kind, late, Curve(np.zeros(1), np.ones(1)), None, {})
    first, second = model.curves(model.prior[:1])[0]
    limit = second - first if name == "Ki" else first
    assert model.parameters(model.prior[:1])[name] == pytest.approx(limit)


def test_a_curve_through_frames_keeps_their_averages():
    curve = Curve.through_frames(VENTRICLES["fLV"], FRAMES, 0.0)
    assert curve.averages(FRAMES) == pytest.approx(VENTRICLES["fLV"])
    assert curve.at(0) == 0
