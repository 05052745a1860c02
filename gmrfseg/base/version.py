"""The version: a release's number, and the commit that this code is of, as in ``0.2.0+g1a2b3c4``.

A checkout asks git each time. A build runs this file too, and an installed package reads what that
gave. So it imports nothing of gmrfseg.
"""

import os
import re
import subprocess
from contextlib import suppress
from pathlib import Path

_RELEASE = "0.2.0"

#: git fills this in as it makes an archive of the sources.
_ARCHIVED_COMMIT = "$Format:%H$"


def _version(root: Path) -> str:
    """`root` is the folder that holds the package."""
    commit = _ARCHIVED_COMMIT[:7]
    if (root / "pyproject.toml").exists():
        commit = _checked_out(root) or os.environ.get("GMRFSEG_COMMIT") or commit
    if re.fullmatch(r"[0-9a-f]{7,}(-dirty)?", commit):
        return f"{_RELEASE}+g{commit.replace('-', '.')}"
    for metadata in (root / "PKG-INFO", *root.glob("gmrfseg-*.dist-info/METADATA")):
        with suppress(OSError):
            if found := re.search(r"^Version: (\S+)", metadata.read_text("utf-8"), re.MULTILINE):
                return found[1]
    return f"{_RELEASE}+unknown"


def _checked_out(root: Path) -> str | None:
    command = ["git", "describe", "--always", "--dirty", "--abbrev=7", "--exclude=*"]
    with suppress(OSError, subprocess.SubprocessError):
        if (root / ".git").exists():
            return subprocess.check_output(
                command, cwd=root, text=True, stderr=subprocess.DEVNULL, timeout=30
            ).strip()
    return None


__version__ = _version(Path(__file__).resolve().parents[2])
