"""A brain's dynamic PET with known rates: smooth within each tissue, blurred, with shared noise."""

from pathlib import Path
from typing import NamedTuple

import nibabel as nib
import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline

from benchmarks.harness import DATA
from benchmarks.painting import ds004869, write_columns
from gmrfseg.anatomy.template import template
from gmrfseg.pipelines.kinetic.kinetics.compartments import Compartments
from gmrfseg.pipelines.kinetic.kinetics.curves import Curve, Frames

#: K1 and VT of grey and of white matter. The reference tissue's VT is 1.5.
TISSUES, REFERENCE = np.array([[0.26, 3.2], [0.10, 2.0]]), (0.2, 1.5)


class Scanner(NamedTuple):
    """In mm: the voxel, and the full widths of the whole blur and of the filter on the noise.

    `noise` is the SD in the longest frame, as a share of grey matter's peak.
    """

    voxel: float = 3.0
    fwhm: float = 5.0
    filter: float = 3.5
    noise: float = 0.1


class Brain(NamedTuple):
    """The `scan`, its `truth` by parameter, and the options of `fit` for each model."""

    scan: Path
    tissue: np.ndarray
    regions: np.ndarray
    truth: dict
    options: dict


def write_brain(folder: Path, scanner: Scanner, seed: int = 0, variation: float = 0.15) -> Brain:
    """The template's tissues under real frames and blood. Rates have this relative SD."""
    real, rng = next(ds004869(DATA, folder)), np.random.default_rng(seed)
    shape = tuple(int(mm / scanner.voxel) for mm in (170, 206, 176))
    affine = np.diag([scanner.voxel] * 3 + [1])
    affine[:3, 3] = -85, -120, -82
    grey, white, brain = (
        template(name).resampled(shape, affine)
        for name in ("gm_template", "wm_template", "brain_mask")
    )
    tissue, mask = (grey + white > 0.5) & (brain > 0.5), brain > 0.5

    def smooth(values, fwhm):
        return ndimage.gaussian_filter(values, fwhm / 2.355 / scanner.voxel, axes=(0, 1, 2))

    fields = smooth(rng.standard_normal((*shape, 2)), 25)
    rates = TISSUES[(white > grey).astype(int)] * np.exp(variation * fields / fields[tissue].std(0))
    k1, vt = np.moveaxis(rates, 3, 0)

    frames, plasma = Frames(real.starts / 60, real.ends / 60), Curve(real.times / 60, real.plasma)
    model, logs = Compartments("1tcm", frames, plasma, None, {}), np.linspace(-5, 0, 40)
    unit = CubicSpline(logs, model.curves(np.column_stack([0 * logs, logs])))
    clean = smooth((k1 * tissue)[..., None] * unit(np.log(k1 / vt)), scanner.fwhm)
    peak = clean[tissue & (grey > white)].mean(axis=0).max()
    noise = smooth(rng.standard_normal(clean.shape), scanner.filter)
    counts = (0.2 + 0.8 * clean / peak) * frames.durations.max() / frames.durations
    scan = clean + scanner.noise * peak * np.sqrt(counts) * noise / noise.std()

    paths = {name: folder / f"{name}.nii.gz" for name in ("brain", "mask", "regions")}
    blocks = np.indices(shape) * scanner.voxel // 45
    regions = np.ravel_multi_index([*blocks.astype(int), white > grey], (5, 5, 5, 2)) + 1
    regions *= tissue & (
        np.bincount(regions[tissue], minlength=251)[regions] > 4000 / scanner.voxel**3
    )
    for name, values in (("brain", scan), ("mask", mask), ("regions", regions)):
        nib.save(nib.Nifti1Image(values.astype(np.float32), affine), paths[name])
    reference = REFERENCE[0] * unit(np.log(REFERENCE[0] / REFERENCE[1]))
    timing = write_columns(
        folder / "frames.tsv", start=real.starts, duration=real.ends - real.starts
    )
    shared = {"mask": paths["mask"], "frames": timing}
    options = {
        "1tcm": shared
        | {"blood": write_columns(folder / "blood.tsv", time=real.times, plasma=real.plasma)},
        "srtm": shared
        | {"reference_curve": write_columns(folder / "reference.tsv", reference=reference)},
    }
    truth = {"K1": k1, "VT": vt, "R1": k1 / REFERENCE[0], "BPND": vt / REFERENCE[1] - 1}
    return Brain(paths["brain"], tissue, regions, truth, options)
