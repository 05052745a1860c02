import os
from pathlib import Path

import pytest

from gmrfseg.machine import environment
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


def test_kernels_that_were_compiled_ahead_are_copied_where_the_processor_suits(
    homeless, tmp_path, monkeypatch
):
    (tmp_path / "built").mkdir()
    (tmp_path / "built/kernel").write_text("code")
    homeless["GMRFSEG_KERNELS"] = str(tmp_path / "built")
    monkeypatch.setattr(environment, "_BUILT_FOR", {"no-such-feature"})
    prepare_process()
    assert "NUMBA_CPU_NAME" not in homeless
    del homeless["NUMBA_CACHE_DIR"]
    monkeypatch.setattr(environment, "_BUILT_FOR", set())
    prepare_process()
    assert Path(homeless["NUMBA_CACHE_DIR"], "kernel").read_text() == "code"
