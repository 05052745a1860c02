import numba
import numpy as np
import pytest

from gmrfseg.machine.kernels import (
    exp2,
    exponential,
    kernel,
    log1p,
    on_first_compile,
    splitmix64,
    uniform,
)


def test_splitmix64_gives_the_published_sequence():
    outputs = [splitmix64(np.uint64(1234567), np.uint64(i)) for i in range(3)]
    assert outputs == [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_uniform_is_flat_and_inside_the_open_interval():
    draws = np.array([uniform(np.uint64(7), np.uint64(i)) for i in range(40_000)])
    assert 0 < draws.min() < draws.max() < 1
    counts = np.histogram(draws, 20, (0, 1))[0]
    assert np.abs(counts - 2000).max() < 4 * np.sqrt(2000)


def test_exp2_keeps_to_its_stated_error():
    points = np.linspace(-40, 0, 200_001, dtype=np.float32)
    values = np.array([exp2(x) for x in points])
    assert np.abs(values / 2 ** points.astype(float) - 1).max() < 3e-7
    assert 0 < exp2(np.float32(-1e20)) < 1e-12


def test_compiling_is_announced_once_and_only_when_it_happens():
    add, negate, calls = numba.njit(lambda x: x + 1), numba.njit(lambda x: -x), []
    with on_first_compile(lambda: calls.append("first")):
        negate(add(1))
    with on_first_compile(lambda: calls.append("second")):
        negate(add(1))
    assert calls == ["first"]


def test_a_kernel_runs_where_it_cannot_be_cached():
    namespace = {}
    exec("def double(x):\n    return 2 * x", namespace)
    assert kernel(namespace["double"])(21) == 42


def test_log1p_has_its_stated_error():
    x = np.r_[np.linspace(0, 1, 5001), np.logspace(-12, -3, 100)].astype(np.float32)
    assert [log1p(v) for v in x] == pytest.approx(np.log1p(x.astype(float)), rel=3e-7)


def test_exponential_is_minus_the_logarithm_of_uniform():
    pairs = [(np.uint64(9), np.uint64(counter)) for counter in range(3000)]
    expected = -np.log([uniform(*pair) for pair in pairs])
    assert [exponential(*pair) for pair in pairs] == pytest.approx(expected, abs=1e-6)
