import json
from pathlib import Path

import numpy as np
import pytest

import gmrfseg
from gmrfseg import InputError
from tests.helpers import agreement, data

SAMPLES = Path(__file__).parents[2] / "sample_data"


@pytest.mark.parametrize("kind", ["brain", "potts"])
def test_the_sample_data_are_the_default_phantoms(kind, tmp_path):
    gmrfseg.simulate(kind, output=tmp_path)
    assert agreement(tmp_path / "labels.nii.gz", SAMPLES / kind / "labels.nii.gz") > 0.99
    made, kept = (json.loads((f / "truth.json").read_text()) for f in (tmp_path, SAMPLES / kind))
    assert (made["mu"], made["sigma"]) == (kept["mu"], kept["sigma"])


def test_a_potts_phantom_has_the_intensities_that_it_states(tmp_path):
    images = gmrfseg.simulate("potts", output=tmp_path, classes=4, noise=5, seed=3)
    scan, labels = data(images["scan"]), data(images["labels"])
    np.testing.assert_array_equal(labels > 0, data(images["mask"]))
    for k, mean in enumerate(json.loads((tmp_path / "truth.json").read_text())["mu"], 1):
        assert scan[labels == k].mean() == pytest.approx(mean, abs=0.5)
        assert scan[labels == k].std() == pytest.approx(5, abs=0.3)


def test_an_option_of_another_kind_is_an_error():
    with pytest.raises(InputError, match="--beta does not apply to a brain"):
        gmrfseg.simulate("brain", beta=0.5)
