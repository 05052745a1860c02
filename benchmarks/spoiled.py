"""Real scans, spoiled step by step: is a run doubted when its volumes go wrong, and only then?

Arguments may name some of the ways to spoil them.
"""

import sys
from functools import cache

import nibabel as nib
import numpy as np

import gmrfseg
from benchmarks.harness import DATA, print_table, side_by_side
from benchmarks.miccai import FOLDER
from benchmarks.spoil import STEPS, Brain

BRAINS = [FOLDER / f"{name}/t1.nii.gz" for name in (1003, 1004, 1018, 1113, 1119, 1125)]
HEADS = [DATA / f"ixi/IXI0{number}_t1.nii.gz" for number in (14, 34)]
SCANS = [*BRAINS, *HEADS]

WRONG, RIGHT = 0.1, 0.03


@cache
def clean(path):
    if path in BRAINS:
        return Brain.load(path, 2)
    head = Brain.load(path)
    inside = nib.as_closest_canonical(gmrfseg.fit(path, warmup=0, draws=1, threads=1).mask)
    return head._replace(values=head.values * inside.get_fdata(), head=head.values)


def outcome(job):
    """The volumes of the two brightest classes, and the codes of the doubts."""
    path, spoil, strength = job
    brain, rng = clean(path), np.random.default_rng(SCANS.index(path))
    result = gmrfseg.fit((spoil(brain, strength, rng) if spoil else brain).image(), threads=1)
    doubts = [each["code"] for each in result.summary["findings"] if each["level"] == "doubt"]
    return np.array([row["volume_ml"] for row in result.volumes[1:]]), doubts


def main(wanted):
    ways = [spoil for spoil in STEPS if spoil.__name__ in wanted] or STEPS
    steps = [(None, 0), *((spoil, each) for spoil in ways for each in STEPS[spoil])]
    jobs, runs = [(path, *step) for path in SCANS for step in steps], []
    for (path, spoil, strength), (volumes, doubts) in zip(
        jobs, side_by_side(outcome, jobs), strict=True
    ):
        if spoil is None:
            true = volumes
        name, errors = spoil.__name__ if spoil else "clean", volumes / true - 1
        runs.append((name, np.abs(errors).max(), bool(doubts)))
        print(path.parent.name, name, strength, *(f"{e:+.1%}" for e in errors), *doubts, flush=True)
    names, errors, doubted = map(np.array, zip(*runs, strict=True))
    rows = []
    for name in [*dict.fromkeys(names), "all"]:
        own = (names == name) | (name == "all")
        bands = errors > WRONG, (errors >= RIGHT) & (errors <= WRONG), errors < RIGHT
        rows.append([name, *(f"{doubted[own & b].sum()} of {(own & b).sum()}" for b in bands)])
    header = ["Spoiled by", "Over 10%", "3 to 10%", "Within 3%"]
    print_table("Doubted runs, by the error of GM or WM", header, rows)


if __name__ == "__main__":
    main(sys.argv[1:])
