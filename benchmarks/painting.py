"""Regional time curves, real or simulated, painted into a scan; and least squares on them."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import nibabel as nib
import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import least_squares
from scipy.signal import fftconvolve

import gmrfseg

#: Each region is a block of this shape.
BLOCK = (8, 8, 4)

_MC1_REGIONS = ("Left-Cerebral-White-Matter", "Left-Cerebellum-Cortex", "Left-Thalamus")
_MC1_REGIONS += ("Left-Caudate", "Left-Putamen", "Brain-Stem")


class Regions(NamedTuple):
    """`curves` (regions, frames) and the `plasma` input at `times`, in one unit, and in seconds.

    `options` are those that let `gmrfseg.fit` read the timing and the blood.
    """

    name: str
    curves: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    times: np.ndarray
    plasma: np.ndarray
    options: dict


def paint(
    curves: np.ndarray, durations: np.ndarray, noise: float, seed: int = 0
) -> nib.Nifti1Image:
    """Blocks side by side. `noise` is the SD in the longest frame, as a share of the mean peak."""
    clean = np.repeat(curves, BLOCK[0], axis=0)[:, None, None]
    sds = noise * curves.max(axis=1).mean() * np.sqrt(durations.max() / durations)
    scan = np.random.default_rng(seed).normal(clean, sds, (len(clean), *BLOCK[1:], len(sds)))
    return nib.Nifti1Image(scan.astype(np.float32), np.diag([2.0, 2, 2, 1]))


def by_region(result: gmrfseg.Result, name: str) -> np.ndarray:
    return result.images[name].get_fdata().reshape(-1, np.prod(BLOCK)).mean(axis=1)


def write_columns(path: Path, **columns: np.ndarray) -> Path:
    rows = np.column_stack([*columns.values()]).tolist()
    path.write_text("\n".join("\t".join(map(str, row)) for row in [columns, *rows]))
    return path


def _columns(path: Path, scan: str | None = None) -> dict[str, np.ndarray]:
    with path.open() as file:
        reader = csv.DictReader(file, delimiter="\t" if path.suffix == ".tsv" else ",")
        rows = [row for row in reader if row.pop("PET", None) == scan]
    return {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}


def pbr28(data: Path, scratch: Path) -> Iterator[Regions]:
    """With plain tables of frames and blood."""
    curves_file = data / "pet_pbr28" / "pbr28_tacdata.csv"
    for scan in dict.fromkeys(line.split(",")[0] for line in curves_file.read_text().split()[1:]):
        tacs, blood = (
            _columns(curves_file, scan),
            _columns(data / "pet_pbr28/pbr28_blooddata.csv", scan),
        )
        real = tacs["Duration"] > 0
        starts, durations = tacs["StartTime"][real], tacs["Duration"][real]
        curves = np.array([tacs[name][real] for name in ("FC", "TC", "STR", "THA", "WB", "CBL")])
        times, plasma = blood["Time"], blood["Cpl_metabcorr"]
        options = {
            "frames": write_columns(scratch / "frames.tsv", start=starts, duration=durations),
            "blood": write_columns(scratch / "blood.tsv", time=times, plasma=plasma),
        }
        yield Regions(scan, curves, starts, starts + durations, times, plasma, options)


def ds004869(data: Path, scratch: Path) -> Iterator[Regions]:
    """With their own sidecars and blood, all of which is in kBq/mL, whatever its label."""
    for sidecar in sorted(data.glob("pet_ds004869/sub-*/*/pet/*_pet.json")):
        name = sidecar.name.removesuffix("_pet.json")
        tacs = _columns(next(data.glob(f"pet_ds004869/derivatives/*/*/*/pet/{name}_*_tacs.tsv")))
        blood_file = sidecar.with_name(f"{name}_recording-manual_blood.tsv")
        blood = _columns(blood_file)
        plasma = 1000 * blood["plasma_radioactivity"] * blood["metabolite_parent_fraction"]
        curves = np.array([tacs[region] for region in _MC1_REGIONS])
        times, plasma = np.r_[0, blood["time"]], np.r_[0, plasma]
        options = {"frames": sidecar, "blood": blood_file}
        yield Regions(name, curves, tacs["frame_start"], tacs["frame_end"], times, plasma, options)


def least_squares_vt(
    regions: Regions, curve: np.ndarray, weights: np.ndarray, tissues: int
) -> float:
    """The best of several fits of a sum of exponentials, convolved in steps of half a second."""
    fine = np.arange(0, regions.ends[-1] + 1, 0.5)
    plasma = np.interp(fine[:-1] + 0.25, regions.times, regions.plasma)

    def residuals(logs: np.ndarray) -> np.ndarray:
        volumes, rates = np.exp(logs).reshape(2, -1)
        response = volumes @ -np.diff(np.exp(-np.outer(rates, fine / 60)))
        tissue = np.r_[0, fftconvolve(plasma, response)[: len(plasma)]]
        area = cumulative_trapezoid(tissue, fine, initial=0)
        swept = np.interp(regions.ends, fine, area) - np.interp(regions.starts, fine, area)
        return np.sqrt(weights) * (swept / (regions.ends - regions.starts) - curve)

    starts = [[1, 0.05]] if tissues == 1 else [[1, 2, 0.2, 0.02], [0.2, 2, 2, 0.05]]
    best = min((least_squares(residuals, np.log(s)) for s in starts), key=lambda fit: fit.cost)
    return float(np.exp(best.x[:tissues]).sum())


def vt_errors(regions: Regions, tissues: int, noise: float = 0.1) -> np.ndarray:
    """Each region's relative difference from least squares, with the weights that the fit found."""
    return vt_fits(regions, tissues, noise)[0]


def vt_fits(regions: Regions, tissues: int, noise: float) -> np.ndarray:
    """Those differences, and whether each lies within the region's interval, (2, regions)."""
    scan = paint(regions.curves, regions.ends - regions.starts, noise)
    blocks = np.indices(scan.shape[:3], np.int16)[0] // BLOCK[0]
    labels = nib.Nifti1Image(blocks + 1, scan.affine)
    result = gmrfseg.fit(
        scan, kinetic_model=f"{tissues}tcm", draws=60, threads=1, regions=labels, **regions.options
    )
    parameters = result.summary["parameters"]
    weights = (
        np.array([p["mean"] for name, p in parameters.items() if name.startswith("sigma")]) ** -2
    )
    means = scan.get_fdata().reshape(len(regions.curves), -1, len(weights)).mean(axis=1)
    references = [least_squares_vt(regions, curve, weights, tissues) for curve in means]
    rows = zip(result.tables["regions"], references, strict=True)
    return np.transpose([(r["VT"] / vt - 1, r["VT_q025"] < vt < r["VT_q975"]) for r, vt in rows])


def dce_errors(data: Path, scratch: Path) -> np.ndarray:
    """The relative errors in Ktrans and ve on the high-SNR curves, (2, curves)."""
    with (data / "dce_osipi" / "dce_DRO_data_tofts.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if "highSNR" in row["label"]]
    times, plasma = (np.array(rows[0][name].split(), float) for name in ("t", "ca"))
    curves, step = np.array([row["C"].split() for row in rows], float), np.diff(times).mean()
    durations = np.full(len(times), step)
    result = gmrfseg.fit(
        paint(curves, durations, noise=0),
        frames=write_columns(scratch / "frames.tsv", start=times - step / 2, duration=durations),
        blood=write_columns(scratch / "blood.tsv", time=times, plasma=plasma),
        warmup=10,
        draws=30,
    )
    truth = [[float(row[name]) for row in rows] for name in ("Ktrans", "ve")]
    return np.array([by_region(result, "K1"), by_region(result, "VT")]) / truth - 1
