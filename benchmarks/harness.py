"""Where the data and the peers are, how a process is measured, and how a table is printed."""

import logging
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from multiprocessing import Pool
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("GMRFSEG_DATA", ROOT.parent / "shared" / "data"))
COLIN27 = DATA / "colin27" / "t1_brain.nii.gz"

GMRFSEG = [sys.executable, "-m", "gmrfseg"]
ANTS = [ROOT / ".venv-ants" / "bin" / "python", ROOT / "benchmarks" / "ants_peer.py"]
SAMSEG = [ROOT / ".venv-samseg" / "bin" / "run_samseg"]


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def measure(*command: object) -> Cost:
    """The wall time and peak memory of a whole process.

    Linux counts the caller's memory at the start as the child's, so call it while that is small.
    """
    start = time.perf_counter()
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    ) as process:
        messages = process.stderr.read().decode() if process.stderr else ""
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command} failed:\n{messages}")
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return Cost(time.perf_counter() - start, usage.ru_maxrss * bytes_per_unit / 1e6)


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """In Markdown, as the docs hold it."""
    print(f"\n## {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def side_by_side(function, jobs):
    """The results of `function`, in order, from a process on each core."""
    with Pool(initializer=logging.disable, initargs=(logging.WARNING,)) as pool:
        yield from pool.imap(function, jobs)
