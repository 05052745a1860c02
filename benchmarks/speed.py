"""The whole default command on the Colin27 brain, beside Atropos with and without N4."""

import json
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.harness import ANTS, COLIN27, GMRFSEG, measure, print_table

ROUNDS = 3


def main(folder: Path) -> None:
    fit = [*GMRFSEG, "fit", COLIN27, "-o", folder, "--overwrite"]
    measure(*fit, "--draws", 1)  # Fills the cache of compiled kernels.
    ours, atropos, with_n4, rhats = [], [], [], []
    for seed in range(ROUNDS):
        ours.append(measure(*fit, "--seed", seed))
        parameters = json.loads((folder / "summary.json").read_text())["parameters"]
        rhats.append(max(each["rhat"] for each in parameters.values()))
        atropos.append(measure(*ANTS, COLIN27, folder))
        with_n4.append(measure(*ANTS, COLIN27, folder, "--n4"))
    rows = []
    for name, costs in [("gmrfseg", ours), ("Atropos", atropos), ("N4 + Atropos", with_n4)]:
        seconds = [cost.seconds for cost in costs]
        ratio = median(a.seconds / b.seconds for a, b in zip(ours, costs, strict=True))
        spread = f"{median(seconds):.1f} ({min(seconds):.1f} to {max(seconds):.1f})"
        rows.append([name, spread, f"{ratio:.2f}", f"{max(cost.megabytes for cost in costs):.0f}"])
    header = ["Command", "Seconds", "gmrfseg's share of that", "Peak MB"]
    print_table(f"Colin27 brain, median of {ROUNDS} rounds", header, rows)
    print(f"\nLargest R-hat of any parameter in any round: {max(rhats):.3f}")
    print(f"--help: {median(measure(*GMRFSEG, '--help').seconds for _ in range(5)):.2f} s")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(scratch))
