"""Simulated fields, and cohorts of images with known effects."""

import nibabel as nib
import numpy as np
from scipy import fft, ndimage, special

from benchmarks.painting import write_columns


def ear_field(shape, kappa, rng, theta=1.0):
    """A draw of the intrinsic EAR prior; with a theta of 1, that of the intrinsic CAR."""
    values = sum(np.ix_(*[2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in shape]))
    values.flat[0] = np.inf
    return fft.idctn(rng.normal(size=shape) / np.sqrt(kappa * values**theta), norm="ortho")


def blurred_field(shape, width, rng):
    """Blurred noise of unit SD. It is cut from a larger field, so its edges obey no rule."""
    margins = [int(3 * width) * (n > 1) for n in shape]
    field = ndimage.gaussian_filter(rng.normal(size=np.add(shape, np.multiply(2, margins))), width)
    field = field[tuple(slice(m, m + n) for m, n in zip(margins, shape, strict=True))]
    return (field - field.mean()) / field.std()


def observe(family, eta, rng):
    if family == "gaussian":
        return eta + rng.normal(size=eta.shape)
    return (
        rng.poisson(np.exp(eta))
        if family == "poisson"
        else rng.random(eta.shape) < special.expit(eta)
    )


def save(path, values):
    nib.save(nib.Nifti1Image(np.asarray(values, np.float32), np.eye(4)), path)
    return path


def write_cohort(folder, images, **covariates):
    """The manifest of these images, which it names in the column ``image``."""
    names = [save(folder / f"scan{row}.nii", image).name for row, image in enumerate(images)]
    return write_columns(folder / "cohort.tsv", image=names, **covariates)


def error_and_coverage(result, prefix, truth):
    """The root mean squared error in the mask, and the share of 95% intervals that cover."""
    mean, sd, mask = (
        result.images[n].get_fdata() for n in (f"{prefix}mean", f"{prefix}sd", "mask")
    )
    errors = (mean - np.reshape(truth, mean.shape))[mask > 0]
    return np.sqrt(np.mean(errors**2)), np.mean(np.abs(errors) < 1.96 * sd[mask > 0])
