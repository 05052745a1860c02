"""The kinetic pipeline's accuracy: on the cardiac phantom beside two peers, and on real curves."""

import logging
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import gmrfseg
from benchmarks import painting
from benchmarks.harness import DATA, print_table
from benchmarks.pet_peers import Phantom, curve_fitting, spatial_k_means
from gmrfseg.phantoms.pet import DEFECTS

DRAWS = 25

#: A voxel counts as a defect below this K1, halfway between the defects and the weakest other.
DEFECT_K1 = 0.52

#: Spatial k-means gets the best of these on the first noise draw, as in the thesis.
PULLS = (0.02, 0.05, 0.1, 0.2, 0.4)


def phantom_scores(folder: Path, blur: float) -> None:
    scores, covered, pull = {}, [], None
    for seed in range(DRAWS):
        images = gmrfseg.simulate("pet", output=folder, overwrite=True, seed=seed, blur=blur)
        phantom = Phantom(folder)
        labels = images["labels"].get_fdata()[phantom.mask]
        heart = labels > 0
        truth, defect = _rates(images, "true_{}", phantom)[heart], np.isin(labels[heart], DEFECTS)
        result = gmrfseg.fit(folder / "scan.nii.gz")
        ours = _rates(result.images, "{}", phantom)[heart]
        if pull is None:
            trials = [spatial_k_means(phantom, 17, each)[heart] for each in PULLS]
            pull = PULLS[np.argmin([np.mean((t[:, 0] / truth[:, 0] - 1) ** 2) for t in trials])]
        for name, rates in (
            ("gmrfseg", ours),
            ("curve fitting", curve_fitting(phantom, heart)),
            ("spatial k-means", spatial_k_means(phantom, 17, pull)[heart]),
        ):
            low = rates[:, 0] < DEFECT_K1
            errors = np.mean((rates / truth - 1) ** 2, axis=0)
            scores.setdefault(name, []).append([*errors, low[defect].mean(), low[~defect].mean()])
        covered.append(
            np.mean(
                np.abs(ours - truth) < 1.96 * _rates(result.images, "{}_sd", phantom)[heart], axis=0
            )
        )
    means = {name: np.mean(each, axis=0) for name, each in scores.items()}
    rows = [
        [
            name,
            *(f"{m[i]:.4f} ({m[i] / means['curve fitting'][i]:.2f})" for i in (0, 1)),
            *(f"{share:.1%}" for share in m[2:]),
        ]
        for name, m in means.items()
    ]
    header = ["Method", "K1 error", "k2 error", "Defects found", "False defects"]
    print_table(f"The phantom with a blur of {blur:g} mm, {DRAWS} noise draws", header, rows)
    print("\nCoverage of mean +- 1.96 SD: K1 {:.1%}, k2 {:.1%}".format(*np.mean(covered, axis=0)))


def _rates(images, pattern: str, phantom: Phantom) -> np.ndarray:
    maps = [images[pattern.format(name)].get_fdata() for name in ("K1", "k2")]
    return np.stack(maps, axis=3)[phantom.mask]


def real_curves(folder: Path) -> None:
    rows = []
    for source in (painting.pbr28, painting.ds004869):
        for tissues in (1, 2):
            for noise in (0.03, 0.1):
                errors = np.abs(
                    [painting.vt_errors(r, tissues, noise) for r in source(DATA, folder)]
                )
                within = f"{np.sum(errors < 0.05)} of {errors.size}"
                sizes = (f"{e:.1%}" for e in (np.median(errors), errors.max()))
                rows.append([source.__name__, f"{tissues}tcm", f"{noise:.0%}", within, *sizes])
    header = ["Curves", "Model", "Noise", "Within 5%", "Median", "Largest"]
    print_table("VT against least squares", header, rows)
    ktrans, ve = np.abs(painting.dce_errors(DATA, folder)).max(axis=1)
    print(f"\nOSIPI's high-SNR curves, largest errors: Ktrans {ktrans:.2%}, ve {ve:.2%}")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with TemporaryDirectory() as scratch:
        for blur in (5, 0, 8):
            phantom_scores(Path(scratch), blur)
        real_curves(Path(scratch))
