"""A hundred small scans in one batch: the cost of each beside its sampling, and the memory."""

import logging
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness import GMRFSEG, measure, print_table

SCANS, FEW = 100, 10


def write_scans(folder: Path) -> None:
    """And a file with the mean seconds that a quarter of them take to sample, in a warm process."""
    import nibabel as nib

    import gmrfseg

    logging.disable(logging.WARNING)
    for seed in range(SCANS):
        nib.save(gmrfseg.simulate("brain", seed=seed)["scan"], folder / f"{seed:03}.nii.gz")
    moments: list[float] = []

    def note(phase: str, done: int, planned: int) -> None:
        moments.extend([time.perf_counter()] * (phase in ("starting", "sampled")))

    for seed in (0, *range(0, SCANS, 4)):
        gmrfseg.fit(folder / f"{seed:03}.nii.gz", progress=note)
    seconds = (sum(moments[3::2]) - sum(moments[2::2])) / len(moments[2::2])
    (folder / "sampling").write_text(str(seconds))


def main(folder: Path) -> None:
    measure(sys.executable, "-m", "benchmarks.batch", folder)
    scans, sampling = sorted(folder.glob("*.nii.gz")), float((folder / "sampling").read_text())
    batch = [*GMRFSEG, "batch", "--overwrite", "-o", folder / "out"]
    alone = [
        measure(*GMRFSEG, "fit", s, "-o", folder / "one", "--overwrite")
        for s in scans[:: SCANS // FEW]
    ]
    runs = [
        (
            "fit, a process for each",
            FEW,
            sum(c.seconds for c in alone),
            max(c.megabytes for c in alone),
        ),
        ("batch", FEW, *measure(*batch, *scans[:: SCANS // FEW])),
        ("batch", SCANS, *measure(*batch, *scans)),
        ("batch --jobs 2", SCANS, *measure(*batch, *scans, "--jobs", 2)),
    ]
    rows = [
        [name, n, f"{s / n:.2f}", f"{s / n / sampling:.2f}", f"{mb:.0f}"] for name, n, s, mb in runs
    ]
    header = ["Command", "Scans", "Seconds a scan", "Over sampling alone", "Peak MB of a process"]
    print_table(f"Small brain phantoms, which take {sampling:.2f} s to sample", header, rows)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        write_scans(Path(sys.argv[1]))
    else:
        with TemporaryDirectory() as scratch:
            main(Path(scratch))
