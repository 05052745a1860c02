"""One or a few numbers for each voxel's pulse or spectrum."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from gmrfseg.anatomy.foreground import Mask
from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import Finding, note
from gmrfseg.base.words import counted
from gmrfseg.io.pulses import align, are_pulses
from gmrfseg.io.scan import Scan
from gmrfseg.machine.kernels import Floats


def extract_features(scan: Scan, mask: Mask, feature: str) -> Scan:
    """`scan` with features for its volumes: ``max``, ``peak-to-peak`` or ``pca:N``."""
    length = scan.data.shape[3]
    count = int(feature.partition(":")[2] or 1)
    if length < max(count, 2):
        raise InputError(
            f"{scan.name} has {counted(length, 'value')} for each voxel, too few for "
            f"--feature {feature}; leave that option out, or give a cube."
        )
    with np.errstate(invalid="ignore", over="ignore"):  # Outside the mask, anything may stand.
        if feature == "max":
            data = scan.data.max(axis=3, keepdims=True)
        elif feature == "peak-to-peak":
            data = np.ptp(scan.data, axis=3, keepdims=True)
        else:
            data = _principal_components(scan.data, mask, count)
    return replace(scan, data=data, is_cube=True)


def with_pulses_aligned(scan: Scan, mask: Mask) -> tuple[Scan, list[Finding]]:
    """Else a sample's tilt, which delays one side's pulses, would lead the components."""
    series = scan.data[mask]
    if not (scan.is_cube and are_pulses(series)):
        return scan, []
    low, high = np.quantile(align(series), [0.025, 0.975])
    data = np.zeros_like(scan.data)
    data[mask] = series
    done = note(
        "pulses_aligned",
        f"The pulses arrive over a span of {high - low:.1f} time points, and were shifted to "
        "arrive together; --no-align keeps their delays.",
    )
    return replace(scan, data=data), [done]


def _principal_components(cube: Floats, mask: Mask, count: int) -> Floats:
    """Scores on the leading components of the voxels in the mask, in the scan's units."""
    series = cube[mask]
    mean = series.mean(axis=0, dtype=np.float64).astype(np.float32)
    series -= mean
    series /= np.abs(series).max() or 1  # Squares of tiny currents would underflow.
    length = len(mean)
    _, vectors = linalg.eigh(
        (series.T @ series).astype(np.float64), subset_by_index=(length - count, length - 1)
    )
    # An eigenvector's sign is free. This one makes the scores rise with the signal's strength.
    vectors = (vectors * np.where(mean @ vectors < 0, -1, 1))[:, ::-1].astype(np.float32)
    return np.asarray(np.tensordot(cube, vectors, 1) - mean @ vectors)
