"""Small functions that tests of several modules share."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

import gmrfseg
from gmrfseg.inference.mcmc.diagnostics import ess
from gmrfseg.inference.mixture.intensities import Intensities
from gmrfseg.io.folder import RECORD
from gmrfseg.machine.threads import Team

#: Enough to see whether a plain phantom is segmented rightly.
QUICK = {"warmup": 10, "draws": 20, "threads": 1}


def slow(*values):
    """Parameters whose tests run only in ``make test-all``."""
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


def data(image):
    return np.asanyarray((image if hasattr(image, "dataobj") else nib.load(image)).dataobj)


def image(array, affine=None):
    array = np.asarray(array)
    array = array.astype(np.uint8) if array.dtype == bool else array
    return nib.Nifti1Image(array, np.eye(4) if affine is None else affine, dtype=array.dtype)


def like(reference, array):
    return image(array, reference.affine)


def quick_fit(scan, **options):
    return gmrfseg.fit(scan, **QUICK | options)


def agreement(first, second):
    """The share of the voxels labelled in either map on which both agree."""
    first, second = data(first).squeeze(), data(second).squeeze()
    return (first == second)[(first > 0) | (second > 0)].mean()


def dice(first, second):
    return 2 * (first & second).sum() / (first.sum() + second.sum())


def means(result, name):
    """The posterior means of a parameter's elements."""
    parameters = result.summary["parameters"]
    return np.array([p["mean"] for key, p in parameters.items() if key.split("[")[0] == name])


def codes(result):
    """The level of each finding, by its code."""
    return {finding["code"]: finding["level"] for finding in result.summary["findings"]}


def warned(result, words):
    return any(words in warning for warning in result.summary["warnings"])


def beta_chain(estimator, box, steps):
    """The draws of an estimator of beta, given the labels, less the first ten."""
    rng = np.random.default_rng(0)
    draws = [estimator.start(rng)]
    for _ in range(steps):
        draws.append(estimator.update(draws[-1], box, rng, Team()))
    return np.array(draws[10:])


def z_scores(chain, independent):
    """Each column's difference in means between a Markov chain and independent draws, in units
    of its Monte Carlo error."""
    sizes = np.array([ess(column[None]) for column in chain.T])
    error = np.sqrt(chain.var(axis=0) / sizes + independent.var(axis=0) / len(independent))
    return (chain.mean(axis=0) - independent.mean(axis=0)) / error


#: In the joint-distribution tests, outliers are uniform on this range, which holds all but a
#: negligible share of the other values.
POSSIBLE = (-9.0, 11.0)


def blank_intensities(channels, suspicion):
    """Intensities whose values a joint-distribution test fills in, and an outlier's log density."""
    ones, values = np.ones(channels), np.zeros((channels, len(suspicion)), np.float32)
    intensities = Intensities(values, ones, ones, ones, ones, np.array(suspicion, np.float32))
    return intensities, -channels * np.log(np.ptp(POSSIBLE))


def draw_outliers(sites, channels, rng):
    return rng.uniform(*POSSIBLE, (sites, channels))


def outputs_in(folder):
    """The content of each file by its name, but for the folder's record of them."""
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.name != RECORD}
