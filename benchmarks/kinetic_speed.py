"""Whole commands of the kinetic pipeline: at the thesis's size, and on a whole brain."""

import json
import shutil
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.harness import DATA, GMRFSEG, measure, print_table

ROUNDS = 3
BRAIN_MM = 1.845


def write_brain(folder: Path) -> None:
    """The template's tissues, with smoothly varying rates, under real frames and blood."""
    import nibabel as nib
    import numpy as np
    from scipy import ndimage

    from benchmarks.painting import ds004869
    from gmrfseg.anatomy.registration import template
    from gmrfseg.pipelines.kinetic.kinetics.compartments import Compartments
    from gmrfseg.pipelines.kinetic.kinetics.curves import Curve, Frames

    real, rng = next(ds004869(DATA, folder)), np.random.default_rng(0)
    shape, affine = (110, 120, 96), np.diag([BRAIN_MM] * 3 + [1])
    affine[:3, 3] = -100, -128, -78
    grey, white, brain = (
        template(name).resampled(shape, affine)
        for name in ("gm_template", "wm_template", "brain_mask")
    )
    frames, plasma = Frames(real.starts / 60, real.ends / 60), Curve(real.times / 60, real.plasma)
    rates = np.log([[0.30, 0.12], [0.22, 0.06], [0.10, 0.05]])
    curves = Compartments("1tcm", frames, plasma, None, {}).curves(rates).astype(np.float32)
    mix = ndimage.gaussian_filter(rng.random(shape), 6) > 0.5
    shares = np.stack([grey * mix, grey * ~mix, white], axis=3)
    clean = ndimage.gaussian_filter(shares, 1.2, axes=(0, 1, 2)) @ curves
    sds = 0.15 * curves[0].max() * np.sqrt(frames.durations.max() / frames.durations)
    scan = rng.normal(clean, sds) * (brain > 0.5)[..., None]
    nib.save(nib.Nifti1Image(scan.astype(np.float32), affine), folder / "brain.nii.gz")
    shutil.copy(real.options["frames"], folder / "brain.json")
    for suffix in (".tsv", ".json"):
        shutil.copy(real.options["blood"].with_suffix(suffix), folder / f"brain_blood{suffix}")


def row(name: str, costs: list, run: Path | None) -> list:
    details = [""] * 4
    if run:
        summary = json.loads((run / "summary.json").read_text())
        rhat = max(p["rhat"] for p in summary["parameters"].values())
        steps = summary["warmup"] + summary["draws"]
        details = [f"{summary['voxels']:,}", len(summary["classes"]), steps, f"{rhat:.2f}"]
    seconds, megabytes = median(c.seconds for c in costs), max(c.megabytes for c in costs)
    return [name, *details, f"{seconds:.1f}", f"{megabytes:.0f}"]


def main(folder: Path) -> None:
    measure(*GMRFSEG, "simulate", "pet", "-o", folder)
    measure(sys.executable, "-m", "benchmarks.kinetic_speed", folder)
    run = folder / "run"
    fit = [*GMRFSEG, "fit", "-o", run, "--overwrite"]
    measure(*fit, folder / "scan.nii.gz")  # Fills the cache of compiled kernels.
    rows = [row("Phantom, defaults", [measure(*fit, folder / "scan.nii.gz")], run)]
    thesis = [*fit, folder / "scan.nii.gz", "-k", 17, "--warmup", 2000, "--draws", 4000]
    peer = [sys.executable, "-m", "benchmarks.pet_peers", folder]
    ours, theirs = zip(*[(measure(*thesis), measure(*peer)) for _ in range(ROUNDS)], strict=True)
    rows += [
        row("Phantom, as in the thesis", ours, run),
        row("Phantom, curve fitting", theirs, None),
    ]
    rows.insert(
        2, row("The same, one chain", [measure(*thesis, "--chains", 1) for _ in range(ROUNDS)], run)
    )
    rows.append(row("Brain, defaults", [measure(*fit, folder / "brain.nii.gz")], run))
    header = ["Run", "Voxels", "Classes", "Steps", "Largest R-hat", "Seconds", "Peak MB"]
    print_table("The kinetic pipeline", header, rows)
    ratio = median(a.seconds / b.seconds for a, b in zip(ours, theirs, strict=True))
    print(f"\nThe thesis's run over curve fitting: {ratio:.2f}")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        write_brain(Path(sys.argv[1]))
    else:
        with TemporaryDirectory() as scratch:
            main(Path(scratch))
