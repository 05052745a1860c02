import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

from gmrfseg.base import version

ROOT = Path(version.__file__).parents[2]


def version_in(root):
    ask = "import runpy; print(runpy.run_path('gmrfseg/base/version.py')['__version__'])"
    return subprocess.check_output([sys.executable, "-c", ask], cwd=root, text=True).strip()


def test_the_version_follows_the_commit_in_a_checkout_an_archive_and_an_install(tmp_path):
    def git(*words):
        who = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        return subprocess.check_output(["git", *who, *words], cwd=clone, text=True).strip()

    (clone := tmp_path / "clone").joinpath("gmrfseg/base").mkdir(parents=True)
    for name in ("gmrfseg/base/version.py", "pyproject.toml", ".gitattributes"):
        shutil.copyfile(ROOT / name, clone / name)
    git("init")
    git("add", ".")
    seen = []
    for _ in range(2):
        git("commit", "--allow-empty", "-m", "a change")
        seen.append(version_in(clone))
        assert seen[-1].endswith("+g" + git("rev-parse", "--short=7", "HEAD"))
    assert seen[0] != seen[1]

    git("archive", "-o", tmp_path / "sources.tar", "HEAD")
    with tarfile.open(tmp_path / "sources.tar") as archive:
        archive.extractall(tmp_path / "archive", filter="data")
    assert version_in(tmp_path / "archive") == seen[1]

    (clone / "pyproject.toml").write_text("")
    assert version_in(clone) == f"{seen[1]}.dirty"

    (clone / "pyproject.toml").unlink()
    (clone / f"gmrfseg-{seen[0]}.dist-info").mkdir()
    (clone / f"gmrfseg-{seen[0]}.dist-info/METADATA").write_text(
        f"Name: gmrfseg\nVersion: {seen[0]}\n"
    )
    assert version_in(clone) == seen[0]
