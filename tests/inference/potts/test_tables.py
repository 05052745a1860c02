"""The cache of simulated tables."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gmrfseg.inference.lattice import Lattice, holed_ellipsoid
from gmrfseg.inference.potts import tables
from gmrfseg.inference.potts.prior import PottsPrior
from gmrfseg.inference.potts.tables import Simulation

MASK = holed_ellipsoid((12, 10, 4))


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("GMRFSEG_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(tables, "_STEPS", (2, 2))
    return tmp_path / "cache"


def table(mask=MASK, spacing=(1, 1, 1), neighbours=6, classes=3, bound=1.0, threads=1):
    """The table, and whether it was simulated."""
    prior, told = PottsPrior(Lattice.from_mask(mask, spacing, neighbours), classes), []
    simulation = Simulation(threads, lambda *step: told.append(step))
    _, means = tables.table("test", prior, bound, lambda f: prior.like_weight(f.labels), simulation)
    return means.tolist(), bool(told)


def test_a_table_is_simulated_once_for_each_lattice_and_number_of_classes():
    means, simulated = table()
    assert simulated
    assert table() == (means, False)
    for change in (
        {"mask": ~MASK},
        {"spacing": (1, 1, 2)},
        {"neighbours": 18},
        {"classes": 2},
        {"bound": 3},
    ):
        assert table(**change)[1], change


@pytest.mark.parametrize(
    "spoil", [lambda b: b"", lambda b: b[:-40], lambda b: b[:300] + b"spoilt" + b[306:]]
)
def test_a_spoilt_file_is_replaced(cache, spoil):
    means, _ = table()
    (path,) = cache.iterdir()
    path.write_bytes(spoil(path.read_bytes()))
    assert (table(), table()) == ((means, True), (means, False))


def test_concurrent_jobs_get_the_same_table_and_leave_one_file(cache):
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda threads: table(threads=threads)[0], [1, 2, 1, 3]))
    assert np.ptp(results, axis=0).max() == 0
    assert len(list(cache.iterdir())) == 1
    assert table() == (results[0], False)


def test_a_cache_that_cannot_be_written_costs_only_time(cache):
    cache.write_text("a file in the folder's place")
    assert table() == table()
    assert table()[1]
