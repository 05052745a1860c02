"""Real processes, on a copy of the package with two more files, one of which calls the other."""

import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gmrfseg

HEAD = "from gmrfseg.machine.kernels import kernel\n"
ASK = "from gmrfseg.caller import outer as f; print(f(1), len(f.stats.cache_hits))"


@pytest.fixture
def package(tmp_path):
    source = Path(gmrfseg.__file__).parent
    for part in ("machine", "base"):
        shutil.copytree(
            source / part, tmp_path / "gmrfseg" / part, ignore=lambda *_: ["__pycache__"]
        )
    (tmp_path / "gmrfseg/__init__.py").touch()
    (tmp_path / "gmrfseg/constant.py").write_text("STEP = 1")
    inner = "from gmrfseg.constant import STEP\n@kernel\ndef inner(x):\n    return x + STEP"
    outer = "from gmrfseg.callee import inner\n@kernel\ndef outer(x):\n    return inner(x)"
    (tmp_path / "gmrfseg/callee.py").write_text(HEAD + inner)
    (tmp_path / "gmrfseg/caller.py").write_text(HEAD + outer)
    return tmp_path


def ask(package, start=None, **variables):
    """The kernel's answer, and whether it came from the cache."""
    variables |= {"NUMBA_CACHE_DIR": str(package / "cache"), "PYTHONPATH": ""}
    words = [sys.executable, "-B", "-c", ASK]
    output = subprocess.check_output(
        words, cwd=package, env=os.environ | variables, preexec_fn=start
    )
    return tuple(map(int, output.split()))


def test_a_change_in_any_file_renews_the_cache_in_place(package):
    assert [ask(package), ask(package)] == [(2, 0), (2, 1)]
    files = set(package.rglob("*.nbc"))
    (package / "gmrfseg/constant.py").write_text("STEP = 7")
    assert ask(package) == (8, 0)
    assert set(package.rglob("*.nbc")) == files


def test_each_kind_of_cpu_has_its_folder_and_never_runs_anothers_code(package):
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert [ask(package), ask(package, **generic)] == [(2, 0), (2, 0)]
    first, second = package.rglob("*outer*.nbc")
    assert first.parent != second.parent
    contents = first.read_bytes(), second.read_bytes()
    first.write_bytes(contents[1])
    second.write_bytes(contents[1][:-50])
    assert [ask(package), ask(package, **generic)] == [(2, 0), (2, 0)]


def test_with_a_full_disk_it_runs_uncached(package):
    assert ask(package, lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))) == (2, 0)
    assert not [path for path in (package / "cache").rglob("*") if path.is_file()]
