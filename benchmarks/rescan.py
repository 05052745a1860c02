"""Another scan of the same brain, made from a real 1 mm one, and changes to find in it."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize
from scipy.spatial.transform import Rotation

from benchmarks import spoil
from benchmarks.miccai import NINE


class Scanner(NamedTuple):
    """Its voxel and its usual blur in mm, and its noise as a share of white matter."""

    voxel: tuple[float, float, float]
    blur: float
    noise: float


SCANNERS = {
    "good": Scanner((1, 1, 1), 0.4, 0.02),
    "fair": Scanner((2, 2, 2), 0.7, 0.04),
    "poor": Scanner((1.5, 1.5, 5), 0.8, 0.08),
}


def rescanned(brain, scanner, rng):
    """In a new pose, with new noise and bias, and with slightly other blur and contrast."""
    voxel = np.array(scanner.voxel, float)
    turn = Rotation.from_rotvec(rng.normal(0, np.radians(3), 3)).as_matrix()
    # Beyond the mask, the scanner would see more of what lies at its edge.
    nearest = ndimage.distance_transform_edt(~brain.inside, None, False, True)
    values = np.abs(brain.values[tuple(nearest)] / brain.white) ** rng.normal(1, 0.03)
    widths = np.hypot(scanner.blur * rng.lognormal(0, 0.15), np.sqrt((voxel**2 - 1) / 12))
    values = ndimage.gaussian_filter(values, widths)
    shape = np.ceil((np.array(values.shape) + 16) / voxel).astype(int)
    step = turn * voxel
    start = np.array(values.shape) / 2 - step @ shape / 2 + rng.uniform(-2, 2, 3)
    values, inside = (
        ndimage.affine_transform(each, step, start, shape, order=1)
        for each in (values, brain.inside.astype(np.float32))
    )
    affine = brain.affine @ np.diag([*voxel, 1])
    scan = spoil.Brain(100 * values * (inside > 0.5), affine)
    return spoil.noise(spoil.bias(scan, 1.2, rng), scanner.noise, rng)


def shrunk(brain, folder, share):
    """With this share of the grey matter turned into CSF, from its outer side."""
    tissues = spoil.Brain.load(folder / "tissues.nii.gz").values
    grey, fluid = _grey_fractions(brain, tissues)
    outer = ndimage.gaussian_filter((tissues < 2).astype(np.float32), 0.8) * grey
    lost = np.minimum(outer * share * grey.sum() / outer.sum(), grey)
    return brain.holding(brain.values + lost * (fluid - np.median(brain.values[tissues == 2])))


def widened(brain, folder, share):
    """With lateral ventricles that have pushed their walls out, to be larger by this share."""
    labels = spoil.Brain.load(folder / "structures.nii.gz").values
    ventricles = np.isin(labels, NINE["Ventricles"][1]).astype(np.float32)
    inwards = np.array(np.gradient(ndimage.gaussian_filter(ventricles, 2)))
    places = np.indices(labels.shape, np.float32)

    def pushed(values, force):
        return ndimage.map_coordinates(values, places + force * inwards, order=1)

    wanted = (1 + share) * ventricles.sum()
    force = optimize.brentq(lambda f: pushed(ventricles, f).sum() - wanted, 0, 10, xtol=0.02)
    return brain.holding(pushed(brain.values, force))


def _grey_fractions(brain, tissues):
    """Each voxel's share of grey matter by its intensity, and the intensity of CSF."""
    fluid = np.quantile(brain.values[tissues == 1], 0.25)
    levels = [fluid, *(np.median(brain.values[tissues == k]) for k in (2, 3))]
    return np.interp(brain.values, levels, [0, 1, 0]) * brain.inside, fluid
