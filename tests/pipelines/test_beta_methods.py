"""Every estimator of beta, through a whole fit."""

from typing import get_args

import nibabel as nib
import numpy as np
import pytest

import gmrfseg
from gmrfseg.inference.potts.options import BetaMethod
from tests.helpers import data, like, means, quick_fit
from tests.pets import DURATIONS, curves, write_pet

pytestmark = pytest.mark.longest

METHODS = get_args(BetaMethod)


@pytest.fixture(scope="module", params=[((256, 256), 0.7), ((32, 32, 32), 0.4)], ids=["2D", "3D"])
def masked(request):
    shape, beta = request.param
    return gmrfseg.simulate("potts", shape=shape, beta=beta, noise=10), beta


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_potts_recovers_beta(masked, method):
    field, beta = masked
    result = gmrfseg.fit(field["scan"], pv=False, beta_method=method, warmup=30, draws=60)
    assert result.summary["settings"]["beta_method"] == method
    assert means(result, "beta") == pytest.approx([beta], abs=0.03)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_kinetic_recovers_beta(tmp_path, method):
    field, scan = gmrfseg.simulate("potts", shape=(32, 32, 32), beta=0.4), write_pet(tmp_path)
    tissues = np.vstack([0 * DURATIONS, curves()[:2]])
    values = tissues[data(field["labels"]).astype(int) - 1]
    values += np.random.default_rng(0).normal(0, 0.03 * tissues.max(), values.shape)
    nib.save(like(field["scan"], values.astype(np.float32)), scan)
    options = {"classes": 3, "beta_method": method, "warmup": 30, "draws": 60}
    result = gmrfseg.fit(scan, mask=field["mask"], **options)
    assert means(result, "beta") == pytest.approx([0.4], abs=0.03)


@pytest.fixture
def rough_tables(tmp_path_factory, monkeypatch):
    """Quickly simulated, in a cache of their own."""
    monkeypatch.setenv("GMRFSEG_CACHE", str(tmp_path_factory.mktemp("rough")))
    monkeypatch.setattr("gmrfseg.inference.potts.tables._STEPS", (5, 5))


@pytest.mark.usefixtures("rough_tables")
@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.slow
def test_mixed_voxels_threads_and_resuming_serve_each_estimator(brain, tmp_path, method):
    options = {"beta_method": method, "warmup": 4}
    whole = gmrfseg.fit(brain["scan"], draws=12, threads=3, **options)
    gmrfseg.fit(brain["scan"], draws=5, threads=1, output=tmp_path, **options)
    resumed = gmrfseg.fit(brain["scan"], draws=12, output=tmp_path, resume=True, **options)
    assert np.array_equal(data(whole.probseg), data(resumed.probseg))
    assert (data(whole.dseg) == data(brain["labels"])).mean() > 0.95


@pytest.mark.parametrize("method", ["tdi", "mcapcd", "exchange"])
def test_an_estimator_that_simulates_the_prior_refuses_prior_maps(field, method):
    priors = {f"c{k}": like(field["scan"], data(field["labels"]) == k) for k in (1, 2, 3)}
    with pytest.raises(gmrfseg.InputError, match=f"--beta-method {method} .* --prior"):
        quick_fit(field["scan"], beta_method=method, priors=priors)


def test_mcapcd_refuses_more_than_eight_neighbours(brain):
    with pytest.raises(gmrfseg.InputError, match="mcapcd cannot tabulate 18 neighbours"):
        quick_fit(brain["scan"], beta_method="mcapcd", neighbours=18)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_tables")
def test_the_command_shows_the_progress_of_a_table_only_on_first_use(command, scan_file):
    words = ["fit", scan_file, "--beta-method", "tdi", "--draws", 10, "--overwrite"]
    assert ["simulating a table" in command(*words).stderr for _ in range(2)] == [True, False]
