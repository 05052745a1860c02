"""How often ``-k auto`` finds the true count, and what relabelling 20 classes costs."""

import cProfile
import logging
import pstats

import gmrfseg
from benchmarks.harness import print_table

SHAPES, COUNTS = ((128, 128), (30, 30, 30)), (2, 3, 4, 6, 9)


def counts():
    rows = []
    for noise in (10, 15, 20):
        found = []
        for seed, (shape, count) in enumerate((s, c) for s in SHAPES for c in COUNTS):
            field = gmrfseg.simulate("potts", shape=shape, classes=count, noise=noise, seed=seed)
            fit = gmrfseg.fit(field["scan"], classes="auto", warmup=0, draws=10)
            found.append(fit.summary["settings"]["classes"])
        right = sum(a == b for a, b in zip(found, 2 * COUNTS, strict=True))
        rows.append([f"{50 / noise:.1f}", f"{right} of {len(found)}", *found])
    header = [f"{len(shape)}D, {count}" for shape in SHAPES for count in COUNTS]
    print_table("The number of classes chosen", ["SDs apart", "Right", *header], rows)


def relabelling():
    rows = []
    for shape in ((64, 64), (256, 256)):
        scan = gmrfseg.simulate("potts", shape=shape, classes=20, noise=8)["scan"]
        with cProfile.Profile() as profile:
            gmrfseg.fit(scan, classes=20, pv=False, draws=500, threads=1)
        seconds = {
            (path.rpartition("/")[2], name): row[3]
            for (path, _, name), row in pstats.Stats(profile).stats.items()
        }
        share = seconds["relabel.py", "update"] / seconds["driver.py", "sample"]
        rows.append(["x".join(map(str, shape)), f"{share:.1%}"])
    print_table("Relabelling 20 classes", ["Image", "Share of the sampling"], rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    counts()
    relabelling()
