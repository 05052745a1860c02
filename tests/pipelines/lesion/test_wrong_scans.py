"""A scan that the lesion model was not made for is doubted for its cause."""

import numpy as np
import pytest

from benchmarks.spoil import Brain
from tests.helpers import codes, quick_fit

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("kind", ["t1", "t2"])
def test_another_contrast(public_data, kind):
    scan = Brain.load(public_data / f"ms_ljubljana/patient07/{kind}.nii.gz", 2).image()
    result = quick_fit(scan, pipeline="lesion")
    assert codes(result)["wrong_contrast"] == "doubt"
    assert kind.upper() in result.summary["warnings"][0]


@pytest.mark.parametrize(("radius", "gain"), [(0, 1), (17, 1.4), (25, 1.35), (25, 2)])
def test_a_large_bright_mass(public_data, radius, gain):
    brain = Brain.load(public_data / "ms_ljubljana/patient26/flair.nii.gz", 2)
    centre = np.argwhere(brain.inside).mean(axis=0) + np.array([13, 0, 8])
    distances = np.linalg.norm(np.indices(brain.values.shape).T - centre, axis=-1).T
    mass = distances < radius / 2
    level = np.random.default_rng(0).normal(gain, 0.03, mass.shape) * np.median(
        brain.values[brain.inside]
    )
    result = quick_fit(
        brain.holding(np.where(mass, level, brain.values)).image(), pipeline="lesion"
    )
    expected = "doubt" if radius else None
    assert codes(result).get("large_mass") == expected
