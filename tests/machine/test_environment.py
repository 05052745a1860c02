import os

import pytest

from gmrfseg.machine.environment import prepare_process


@pytest.fixture
def homeless(tmp_path, monkeypatch):
    variables = {"HOME": str(tmp_path / "absent"), "TMPDIR": str(tmp_path)}
    monkeypatch.setattr(os, "environ", variables)
    return variables


def test_with_no_home_the_caches_are_private(homeless, tmp_path):
    prepare_process()
    cache = tmp_path / f"gmrfseg-{os.getuid()}"
    assert homeless["NUMBA_CACHE_DIR"] == str(cache / "numba")
    assert cache.stat().st_mode & 0o777 == 0o700
    assert homeless["OPENBLAS_NUM_THREADS"] == "1"


@pytest.mark.parametrize("trap", ["open to all", "a link"])
def test_a_cache_that_others_could_write_is_not_used(homeless, tmp_path, trap):
    cache = tmp_path / f"gmrfseg-{os.getuid()}"
    if trap == "a link":
        cache.symlink_to(tmp_path)
    else:
        cache.mkdir()
        cache.chmod(0o777)
    prepare_process()
    assert str(tmp_path) not in homeless.get("NUMBA_CACHE_DIR", "")
