"""Accuracy at the defaults, beside Atropos with and without N4."""

import logging
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np

import gmrfseg
from benchmarks.degrade import BIAS_SHAPES, with_bias, with_noise
from benchmarks.harness import ANTS, COLIN27, DATA, measure, print_table
from gmrfseg.runs.scores import score

MASK = DATA / "brainweb/mask.nii.gz"


def load(name):
    return np.asanyarray(nib.load(DATA / f"{name}.nii.gz").dataobj)


def ours(**options):
    return lambda scan: gmrfseg.fit(scan, mask=MASK, **options).probseg.get_fdata()


def atropos(*flags):
    def run(scan):
        measure(*ANTS, scan, scan.parent, "--mask", MASK, *flags)
        return np.stack([nib.load(scan.parent / f"class{k}.nii").get_fdata() for k in (1, 2, 3)], 3)

    return run


def brainweb(folder):
    t1, labels = load("brainweb/t1"), load("brainweb/labels")
    inside = labels > 0
    scans = [t1, with_noise(t1, labels), *(with_bias(t1, inside, shape) for shape in BIAS_SHAPES)]
    paths = [folder / f"scan{index}.nii" for index in range(len(scans))]
    for path, scan in zip(paths, scans, strict=True):
        nib.save(nib.Nifti1Image(scan.astype(np.float32), nib.load(MASK).affine), path)
    methods = {
        "gmrfseg": ours(),
        "gmrfseg --no-atlas": ours(use_atlas=False),
        "and --no-pv": ours(use_atlas=False, pv=False),
        "and --no-bias": ours(use_atlas=False, pv=False, bias=False),
        "Atropos": atropos(),
        "N4 + Atropos": atropos("--n4"),
    }
    rows = []
    for name, method in methods.items():
        clean, noisy, *biased = (score(method(path)[inside].T, labels[inside]) for path in paths)
        figures = [clean["mean_dice"], clean["brier"], clean["calibration_error"]]
        figures += [noisy["mean_dice"], min(each["mean_dice"] for each in biased)]
        rows.append([name, *(f"{figure:.3f}" for figure in figures)])
    header = [
        "Method",
        "Mean Dice",
        "Brier",
        "Calibration error",
        "Dice, noise",
        "Dice, worst bias",
    ]
    print_table("BrainWeb", header, rows)


def no_bias():
    """BrainWeb's true fractions with noise, but no bias."""
    labels, inside = load("brainweb/labels"), load("brainweb/mask") > 0
    means = {"csf": 42, "gm": 95, "wm": 131}
    signal = sum(mean / 255 * load(f"brainweb/{tissue}") for tissue, mean in means.items())
    scan = nib.Nifti1Image(np.random.default_rng(0).normal(signal, 8), nib.load(MASK).affine)
    on, off = (gmrfseg.fit(scan, mask=MASK, bias=bias, use_atlas=False) for bias in (True, False))
    dice = [score(r.probseg.get_fdata()[inside].T, labels[inside])["mean_dice"] for r in (on, off)]
    sd = on.summary["parameters"]["bias_sd"]["mean"]
    print(
        f"\nWith no true bias: a field of SD {sd:.2%}; Dice {dice[0]:.4f}, {dice[1]:.4f} without."
    )


def real_scans():
    fast, eve = load("eve/fast_seg"), gmrfseg.fit(DATA / "eve/t1_brain.nii.gz", use_atlas=False)
    classes = score(eve.probseg.get_fdata()[fast > 0].T, fast[fast > 0])["classes"]
    print("Eve, Dice with FAST's CSF, GM, WM:", *(f"{row['dice']:.3f}" for row in classes))
    first, second = (
        gmrfseg.fit(COLIN27, seed=seed, use_atlas=False).dseg.get_fdata() for seed in (0, 1)
    )
    print(f"Colin27, labels on which two seeds agree: {(first == second)[first > 0].mean():.2%}")
    for head, brain in [("colin27/t1_head", "colin27/t1_brain"), ("brainweb/t1", "brainweb/mask")]:
        found, given = (
            gmrfseg.fit(DATA / f"{head}.nii.gz", draws=1).mask.get_fdata() > 0,
            load(brain) > 0,
        )
        dice = 2 * (found & given).sum() / (found.sum() + given.sum())
        print(f"Extraction from {head}, Dice with the given brain: {dice:.3f}")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with TemporaryDirectory() as scratch:
        brainweb(Path(scratch))
    no_bias()
    real_scans()
