import numpy as np
import pytest

from benchmarks.cortex import parcel_dice
from benchmarks.cortex_phantoms import folded, fractions, measured, segmented
from gmrfseg.anatomy.atlases.atlas import GM
from gmrfseg.anatomy.naming import names_at


def layers(spacing, *borders):
    """Flat layers of WM, GM, CSF, GM and WM, as far as there are `borders`; at a slant."""
    normal, shape = np.array([0.3, 0.2, 1]) / np.sqrt(1.13), np.rint(30 / np.array(spacing))
    fine = (np.indices(4 * shape.astype(int)).T + 0.5) * spacing / 4 - 15
    tissues = np.array([2, 1, 0, 1, 2])[np.digitize((fine @ normal).T, borders)]
    blocks = np.column_stack([shape, [4] * 3]).astype(int).ravel()
    return np.array([(tissues == k).reshape(blocks).mean(axis=(1, 3, 5)) for k in range(3)])


@pytest.mark.parametrize(
    ("spacing", "borders"),
    [
        ((1, 1, 1), (-1, 1.7)),
        ((0.8, 1, 1.5), (-1, 1.7)),
        ((1, 1, 1), (-2.9, -0.2, 0.2, 2.9)),
        ((1, 1, 1), (-2.7, 0, 0, 2.7)),
    ],
    ids=["open", "long voxels", "a narrow sulcus", "a shut sulcus"],
)
def test_the_thickness_of_flat_cortex(spacing, borders):
    assert measured(layers(spacing, *borders), spacing) == pytest.approx(2.7, abs=0.08)


def test_white_matter_with_no_cortex_has_no_thickness():
    assert np.isnan(measured(layers((1, 1, 1), 0, 0), 1))


@pytest.mark.slow
@pytest.mark.parametrize("thickness", [1.5, 4.0])
def test_the_thickness_of_folded_cortex_in_a_noisy_scan(thickness):
    found = segmented(fractions(folded(thickness, seed=1), 1.0), 1.0)
    assert measured(found, 1.0) == pytest.approx(thickness, abs=0.2)


@pytest.mark.slow
@pytest.mark.usefixtures("public_data")
def test_the_parcels_agree_with_experts():
    assert np.mean(parcel_dice("05", chains=1, warmup=10, draws=10)) > 0.8


def test_well_known_places_have_their_names():
    points = np.array([(-26, -20, -15), (38, -18, 58), (-40, 4, -2), (10, -18, 8)], np.float32)
    structures, parcels = names_at(points, GM)
    assert structures[::3] == ["Left-Hippocampus", "Right-Thalamus"]
    assert parcels == ["", "ctx-rh-precentral", "ctx-lh-insula", ""]
