"""The kinetic pipeline's accuracy: on phantoms of a heart and a brain, and on real curves."""

import sys
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import gmrfseg
from benchmarks import painting
from benchmarks.harness import DATA, print_table, side_by_side
from benchmarks.pet_brain import Scanner, write_brain
from benchmarks.pet_peers import Phantom, basis_functions, curve_fitting, spatial_k_means
from gmrfseg.phantoms.pet import DEFECTS

USUAL_BLUR = 5

#: The number of noise draws at each blur, in mm.
DRAWS = {USUAL_BLUR: 10, 0: 4, 8: 4}

SCANNERS = Scanner(4, 6, 4.5), Scanner(3, 6, 4.5)

#: A voxel counts as a defect below this K1, halfway between the defects and the weakest other.
DEFECT_K1 = 0.52

#: Spatial k-means gets the best of these, with the truth in hand.
PULLS = (0.02, 0.05, 0.1, 0.2, 0.4)


def heart_scores(job) -> dict:
    """By method: the errors of K1 and k2, the defects found and invented, and the coverages."""
    blur, seed = job
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        images = gmrfseg.simulate("pet", output=folder, overwrite=True, seed=seed, blur=blur)
        phantom, fits = Phantom(folder), {}
        labels = images["labels"].get_fdata()[phantom.mask]
        heart = labels > 0
        truth, defect = _rates(images, "true_{}", phantom)[heart], np.isin(labels[heart], DEFECTS)
        ways = {"gmrfseg --fwhm": {"fwhm": blur}}
        if blur == USUAL_BLUR:
            ways |= {"gmrfseg": {}, "gmrfseg --uniform-clusters": {"uniform_clusters": True}}
        for name, options in ways.items():
            maps = gmrfseg.fit(folder / "scan.nii.gz", threads=1, draws=150, **options).images
            fits[name] = [_rates(maps, pattern, phantom)[heart] for pattern in ("{}", "{}_sd")]
    fits["curve fitting"] = curve_fitting(phantom, heart), np.nan
    fits["basis functions"] = basis_functions(phantom)[heart], np.nan
    fits["spatial k-means"] = min(
        ((spatial_k_means(phantom, 17, pull)[heart], np.nan) for pull in PULLS),
        key=lambda fit: np.mean((fit[0][:, 0] / truth[:, 0] - 1) ** 2),
    )
    scores = {}
    for name, (rates, sds) in fits.items():
        low, errors = rates[:, 0] < DEFECT_K1, np.mean((rates / truth - 1) ** 2, axis=0)
        covered = np.mean(np.abs(rates - truth) < 1.96 * sds, axis=0)
        scores[name] = [*errors, low[defect].mean(), low[~defect].mean(), *covered]
    return scores


def heart() -> None:
    rows = []
    for blur, draws in DRAWS.items():
        runs = list(side_by_side(heart_scores, [(blur, seed) for seed in range(1, draws + 1)]))
        means = {name: np.mean([run[name] for run in runs], axis=0) for name in runs[0]}
        for name, m in means.items():
            errors = (f"{m[i]:.4f} ({m[i] / means['curve fitting'][i]:.2f})" for i in (0, 1))
            covered = f"{m[4]:.0%}, {m[5]:.0%}" if m[4] else ""
            rows.append([blur, name, *errors, f"{m[2]:.1%}", f"{m[3]:.1%}", covered])
    header = ["Blur", "Method", "K1 error", "k2 error", "Defects found", "False defects"]
    print_table("The cardiac phantom", [*header, "Coverage of K1, k2"], rows)


def brain_scores(job) -> list[list]:
    scanner, model = job
    with TemporaryDirectory() as scratch:
        brain = write_brain(Path(scratch), scanner, seed=1)
        options = brain.options[model] | {"regions": Path(scratch, "regions.nii.gz")}
        result = gmrfseg.fit(brain.scan, fwhm=scanner.fwhm, threads=1, draws=150, **options)
    rows = []
    for name in (each for each in brain.truth if each in result.images):
        truth, regions = brain.truth[name], result.tables["regions"]
        errors, sds = (result.images[n].get_fdata()[brain.tissue] for n in (name, f"{name}_sd"))
        errors = np.abs(errors - truth[brain.tissue])
        held = [
            row[f"{name}_q025"] < truth[brain.regions == row["index"]].mean() < row[f"{name}_q975"]
            for row in regions
        ]
        cells = [len(result.summary["classes"]), name, f"{np.median(errors):.3f}"]
        cells += [f"{np.mean(each):.0%}" for each in (errors < 1.96 * sds, held)]
        rows.append([", ".join(f"{mm:g}" for mm in scanner[:3]), *cells, result.summary["quality"]])
    return rows


def brains() -> None:
    parts = side_by_side(brain_scores, list(product(SCANNERS, ("1tcm", "srtm"))))
    header = [
        "Voxel, blur, filter",
        "Classes",
        "Map",
        "Median error",
        "Voxels",
        "Regions",
        "Quality",
    ]
    print_table("Brain phantoms", header, [row for part in parts for row in part])


def _rates(images, pattern: str, phantom: Phantom) -> np.ndarray:
    maps = [images[pattern.format(name)].get_fdata() for name in ("K1", "k2")]
    return np.stack(maps, axis=3)[phantom.mask]


def painted(job) -> np.ndarray:
    source, tissues, noise = job
    with TemporaryDirectory() as scratch:
        scans = source(DATA, Path(scratch))
        return np.hstack([painting.vt_fits(each, tissues, noise) for each in scans])


def real_curves() -> None:
    rows, jobs = [], list(product((painting.pbr28, painting.ds004869), (1, 2), (0.03, 0.1)))
    for (source, tissues, noise), (errors, held) in zip(
        jobs, side_by_side(painted, jobs), strict=True
    ):
        errors = np.abs(errors)
        missed = errors >= 0.05
        counts = (
            f"{np.sum(~missed)} of {errors.size}",
            f"{held[missed].sum():.0f} of {missed.sum()}",
        )
        sizes = (f"{e:.1%}" for e in (np.median(errors), errors.max()))
        rows.append([source.__name__, f"{tissues}tcm", f"{noise:.0%}", *counts, *sizes])
    header = ["Curves", "Model", "Noise", "Within 5%", "Others covered", "Median", "Largest"]
    print_table("VT against least squares", header, rows)
    with TemporaryDirectory() as scratch:
        ktrans, ve = np.abs(painting.dce_errors(DATA, Path(scratch))).max(axis=1)
    print(f"\nOSIPI's high-SNR curves, largest errors: Ktrans {ktrans:.2%}, ve {ve:.2%}")


if __name__ == "__main__":
    for part in (heart, brains, real_curves):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
