"""A real PET slice: its odd frames against its even ones, and its maps beside a voxel-wise fit."""

import nibabel as nib
import numpy as np
from matplotlib.figure import Figure

import gmrfseg
from benchmarks.harness import DATA, print_table, side_by_side
from gmrfseg.pipelines.kinetic.kinetics.curves import Curve, Frames, add_response

SCAN, TABLE = DATA / "pet_rodent/pet.nii.gz", DATA / "pet_rodent/frames.tsv"
NAMES, FIGURE = ("R1", "k2", "BPND"), "rodent_maps.png"


def fit(dropped):
    result = gmrfseg.fit(SCAN, frames=TABLE, reference_curve=TABLE, drop_frames=dropped, threads=1)
    maps = {name: image.get_fdata().squeeze() for name, image in result.images.items()}
    return maps, result.summary


def voxel_wise(sds):
    """By least squares with these `sds` of the frames, over a grid of washout rates."""
    starts, durations, reference = np.loadtxt(TABLE, skiprows=1).T[:3]
    frames = Frames(starts / 60, (starts + durations) / 60)
    source, scan = Curve.through_frames(reference, frames, 0.0), nib.load(SCAN).get_fdata()
    curves = (scan.reshape(-1, len(sds)) / sds).T
    least, best = np.full(curves.shape[1], np.inf), np.zeros((3, curves.shape[1]))
    for washout in np.geomspace(0.003, 2, 300):
        add_response(source, frames, 0.0, washout, 1.0, 0.0, response := np.zeros(len(sds)))
        (r1, weight), misfit, *_ = np.linalg.lstsq(
            np.c_[reference, response] / sds[:, None], curves
        )
        k2 = weight + r1 * washout
        best, least = (
            np.where(misfit < least, [r1, k2, k2 / washout - 1], best),
            np.minimum(misfit, least),
        )
    return dict(zip(NAMES, best.reshape(3, *scan.shape[:2]), strict=True))


def main():
    (whole, summary), (odd, _), (even, _) = side_by_side(
        fit, [(), range(2, 35, 2), range(1, 35, 2)]
    )
    parameters = summary["parameters"].items()
    peer = voxel_wise(np.array([p["mean"] for name, p in parameters if name.startswith("sigma")]))
    tissue, bright = (odd["dseg"] > 1) & (even["dseg"] > 1), peer["R1"] > 0.4
    rows, figure = [], Figure((12, 9), layout="tight")
    for name, panels in zip(NAMES, figure.subplots(3, 3), strict=True):
        sd = f"{name}_sd"
        z = (odd[name] - even[name])[tissue] / np.hypot(odd[sd], even[sd])[tissue]
        sizes = (np.median(each[bright]) for each in (whole[sd], np.abs(whole[name] - peer[name])))
        rows.append([name, f"{np.sqrt(np.mean(z**2)):.2f}", *(f"{size:.3f}" for size in sizes)])
        span = np.quantile(whole[name], [0.01, 0.99])
        shown = {name: whole[name], "voxel-wise": peer[name], "SD": whole[sd]}
        for axes, (title, values) in zip(panels, shown.items(), strict=True):
            figure.colorbar(axes.imshow(values, clim=None if title == "SD" else span))
            axes.set(title=title, xticks=[], yticks=[])
    header = ["Map", "RMS z of odd against even", "Median SD", "Median gap to voxel-wise"]
    print_table(f"{len(summary['classes'])} classes, {summary['quality']}", header, rows)
    figure.savefig(FIGURE)


if __name__ == "__main__":
    main()
