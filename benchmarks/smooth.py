"""`smooth` beside the best Gaussian blur, whose width is chosen with the truth in hand."""

import logging
import time

import nibabel as nib
import numpy as np
from scipy import ndimage

import gmrfseg
from benchmarks.effects import blurred_field, error_and_coverage
from benchmarks.harness import DATA, print_table
from gmrfseg.inference.lattice import holed_ellipsoid

#: BrainWeb's T1 has noise of its own, so its tissue fractions are given these intensities.
TISSUES = {"csf": 40, "gm": 96, "wm": 131}


def cases(rng):
    plane, volume = blurred_field((256, 256, 1), 8, rng), blurred_field((64, 64, 64), 4, rng)
    yield "2D field, blurred by 8", plane, np.ones(plane.shape, bool), 0.5, None
    yield "3D field, blurred by 4, masked", volume, holed_ellipsoid(volume.shape), 0.5, None
    maps = {
        name: nib.load(DATA / f"brainweb/{name}.nii.gz").get_fdata() for name in (*TISSUES, "mask")
    }
    brain = sum(value * maps[name] / 255 for name, value in TISSUES.items())
    for share, given in [(0.03, False), (0.03, True), (0.09, False), (0.2, False)]:
        name, sd = f"BrainWeb, {share:.0%} of WM" + ", with --noise" * given, share * TISSUES["wm"]
        yield name, brain, maps["mask"] > 0, sd, sd if given else None


def best_blur(noisy, truth, mask):
    def error(width):
        total, weight = (
            ndimage.gaussian_filter(a, width)[mask] for a in (noisy * mask, 1.0 * mask)
        )
        return np.sqrt(np.mean((total / weight - truth[mask]) ** 2))

    return min(map(error, np.geomspace(0.2, 6, 60)))


def main():
    rng, rows = np.random.default_rng(0), []
    for name, truth, mask, sd, noise in cases(rng):
        noisy = truth + rng.normal(0, sd, truth.shape)
        scan, inside = (nib.Nifti1Image(a.astype("f4"), np.eye(4)) for a in (noisy, mask))
        start = time.perf_counter()
        result = gmrfseg.smooth(scan, mask=inside, noise=noise)
        seconds = time.perf_counter() - start
        error, coverage = error_and_coverage(result, "", truth)
        found = result.summary["parameters"]["sigma"]["mean"]
        shares = (f"{each / sd:.2f}" for each in (error, best_blur(noisy, truth, mask), found))
        rows.append([name, *shares, f"{coverage:.1%}", f"{seconds:.0f}"])
    header = ["Image", "Error", "Best blur's error", "Noise found", "Coverage", "Seconds"]
    print_table("Errors and the noise found, as shares of the noise's SD", header, rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main()
