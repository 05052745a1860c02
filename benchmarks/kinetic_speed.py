"""Whole commands of the kinetic pipeline: on the cardiac phantom, and on a whole brain."""

import json
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.harness import GMRFSEG, measure, print_table

ROUNDS = 3
BRAIN_MM = 1.845


def row(name: str, costs: list, run: Path | None) -> list:
    details = [""] * 4
    if run:
        summary = json.loads((run / "summary.json").read_text())
        rhat = max(
            p["rhat"] for p in summary["parameters"].values() if p["rhat"] and "unjudged" not in p
        )
        steps = summary["warmup"] + summary["draws"]
        details = [f"{summary['voxels']:,}", len(summary["classes"]), steps, f"{rhat:.2f}"]
    seconds, megabytes = median(c.seconds for c in costs), max(c.megabytes for c in costs)
    return [name, *details, f"{seconds:.1f}", f"{megabytes:.0f}"]


def main(folder: Path) -> None:
    measure(*GMRFSEG, "simulate", "pet", "-o", folder)
    (head := folder / "brain").mkdir()
    measure(sys.executable, "-m", "benchmarks.kinetic_speed", head)
    run, heart = folder / "run", folder / "scan.nii.gz"
    fit = [*GMRFSEG, "fit", "-o", run, "--overwrite"]
    measure(*fit, heart, "--fwhm", 5)  # Fills the cache of compiled kernels.
    peer = [sys.executable, "-m", "benchmarks.pet_peers", folder]
    rounds = [(measure(*fit, heart, "--seed", seed), measure(*peer)) for seed in range(ROUNDS)]
    ours, theirs = zip(*rounds, strict=True)
    rows = [row("Heart, defaults", ours, run), row("Heart, basis functions", theirs, None)]
    print(*rows, sep="\n", flush=True)
    thesis = [heart, "--uniform-clusters", "-k", 17, "--warmup", 2000, "--draws", 4000]
    brain = [head / "brain.nii.gz", "--mask", head / "mask.nii.gz"]
    brain += ["--frames", head / "frames.tsv", "--blood", head / "blood.tsv"]
    for name, words in {
        "Heart, --fwhm 5": [heart, "--fwhm", 5],
        "Heart, as in the thesis": thesis,
        "Brain, defaults": brain,
        "Brain, --fwhm 5": [*brain, "--fwhm", 5],
    }.items():
        rows.append(row(name, [measure(*fit, *words)], run))
        print(*rows[-1], flush=True)
    header = ["Run", "Voxels", "Classes", "Steps", "Largest R-hat", "Seconds", "Peak MB"]
    print_table("The kinetic pipeline", header, rows)
    ratio = median(a.seconds / b.seconds for a, b in rounds)
    print(f"\nThe default over basis functions: {ratio:.2f}")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        # Only here: a process that measures others must stay small.
        from benchmarks.pet_brain import Scanner, write_brain

        write_brain(Path(sys.argv[1]), Scanner(voxel=BRAIN_MM))
    else:
        with TemporaryDirectory() as scratch:
            main(Path(scratch))
