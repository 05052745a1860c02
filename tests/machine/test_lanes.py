import numba
import numpy as np
import pytest

from gmrfseg.machine.lanes import WIDTH, anywhere, exp2, full, load, maximum, store, where


@numba.njit
def arithmetic(first, second, out):
    for at in range(0, len(out), WIDTH):
        a, b = load(first, at), load(second, (1, at))
        total = full(0.5)
        total += 2 * a - b / 4
        total -= where(a > b, maximum(a, 7), 1)
        store(out, at, total)


@numba.njit
def copy(source, target, rows):
    store(rows, 1, load(source, 0))
    store(target, 0, load(rows, 1) + 1)
    return anywhere(load(source, 0) > 4)


@numba.njit
def powers(values, out):
    for at in range(0, len(out), WIDTH):
        store(out, at, exp2(load(values, at)))


@pytest.mark.parametrize("length", [1, WIDTH, 3 * WIDTH - 1])
def test_lanes_calculate_as_arrays_do(length):
    rng, out = np.random.default_rng(0), np.empty(length, np.float32)
    a, b = rng.integers(12, size=length, dtype="u1"), rng.integers(-9, 9, (2, length), "i4")
    arithmetic(a, b, out)
    np.testing.assert_array_equal(out, 0.5 + 2 * a - b[1] / 4 - np.where(a > b[1], a.clip(7), 1))


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_nothing_is_read_or_written_beyond_an_array(dtype):
    source, target = np.arange(2 * WIDTH, dtype=dtype), np.zeros(2 * WIDTH, dtype)
    rows = np.full((3, WIDTH), -1, np.float32)
    assert not copy(source[:5], target[:7], rows)
    assert target.tolist() == [1, 2, 3, 4, 5, 1, 1] + [0] * (2 * WIDTH - 7)
    assert (rows[[0, 2]] == -1).all()
    assert copy(source[:6], target, rows)


def test_exp2_keeps_to_its_stated_error():
    points = np.append(np.linspace(-40, 0, 200_001), -1e30).astype(np.float32)
    powers(points, out := np.empty_like(points))
    assert np.abs(out / 2 ** points.astype(float).clip(-40) - 1).max() < 3e-7
