"""The commands of docs/tutorial.md, as a shell runs them."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import gmrfseg

TUTORIAL = Path(__file__).parents[2] / "docs" / "tutorial.md"


@pytest.mark.slow
def test_the_tutorial_runs_and_finds_no_change(tmp_path):
    script = "".join(re.findall(r"```sh\n(.*?)```", TUTORIAL.read_text("utf-8"), re.DOTALL))
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    run = subprocess.run(
        ["bash", "-eo", "pipefail", "-c", script],
        cwd=tmp_path,
        env=os.environ | path,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("name\tvolume_ml\trepeat_sd\n") == 2
    study = tmp_path / "study"
    assert len((study / "group.tsv").read_text().splitlines()) == 3
    assert json.loads((study / "visit1/summary.json").read_text())["warnings"] == []
    assert not gmrfseg.compare(study / "visit1", study / "visit2")["changed"]
