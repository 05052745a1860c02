"""SAMSEG on one thread. It is slow, so its results are kept beside its environment."""

import json
from typing import NamedTuple

import nibabel as nib
import numpy as np

from benchmarks.harness import ROOT, SAMSEG, Cost, measure

RESULTS = ROOT / ".venv-samseg" / "results"

#: FreeSurfer's labels by tissue, as the experts' are merged.
GREY = (3, 42, 8, 47, 10, 49, 11, 50, 12, 51, 13, 52, 17, 53, 18, 54, 26, 58, 28, 60)
WHITE = (2, 41, 7, 46, 16, 77, 85)


class Segmentation(NamedTuple):
    """`volumes` are in ml, by FreeSurfer's names, and "Intra-Cranial"."""

    labels: np.ndarray
    volumes: dict[str, float]
    cost: Cost


def samseg(scan, name):
    output = RESULTS / name
    if not (output / "cost.json").exists():
        cost = measure(*SAMSEG, "-i", scan, "-o", output, "--threads", 1)
        (output / "cost.json").write_text(json.dumps(cost))
    lines = "".join((output / f"{each}.stats").read_text() for each in ("samseg", "sbtiv"))
    rows = (line.removeprefix("# Measure ").split(",") for line in lines.splitlines())
    return Segmentation(
        np.asanyarray(nib.load(output / "seg.mgz").dataobj),
        {row[0]: float(row[1]) / 1000 for row in rows},
        Cost(*json.loads((output / "cost.json").read_text())),
    )
