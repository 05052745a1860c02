"""Ordinary inputs that every pipeline must take alike."""

import os
import shutil

import nibabel as nib
import numpy as np
import pytest

import gmrfseg
from benchmarks.painting import write_columns
from tests.flairs import flair_phantom
from tests.helpers import agreement, data, like, quick_fit, slow, warned
from tests.pets import PLASMA, TIMES, write_pet


@pytest.fixture(scope="module", params=["potts", "gmm", *slow("lesion"), "kinetic"])
def case(request, field, tmp_path_factory):
    """A clean scan, its mask and result, and a function that fits a changed one."""
    pipeline, folder, options = request.param, tmp_path_factory.mktemp("contract"), {}
    if pipeline == "kinetic":
        scan = nib.load(write_pet(folder, Units=None, blood=False))
        options = {"frames": folder / "sub-01_pet.json"}
    else:
        scan = flair_phantom(0, voxel_mm=3)["flair"] if pipeline == "lesion" else field["scan"]
    mask = data(scan).reshape(*(*scan.shape, 1)[:3], -1).any(axis=3)

    def fit(values, mask, unit=1.0, **more):
        if pipeline == "kinetic":
            more["blood"] = write_columns(folder / "b.tsv", time=TIMES, plasma=1000 * unit * PLASMA)
        source = values if isinstance(values, os.PathLike) else like(scan, values)
        return quick_fit(source, mask=mask, pipeline=pipeline, **options | more)

    return scan, mask, fit(data(scan), like(scan, mask)), fit


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_units_and_the_masks_values_and_axes_do_not_matter(case, unit):
    scan, mask, clean, fit = case
    affine = nib.affines.from_matvec(np.eye(3), [1e-5, 0, 0]) @ scan.affine
    stored = nib.Nifti1Image(mask * (0.988 if unit < 1 else 255.0), affine)
    result = fit(
        data(scan) * np.float32(unit), stored.as_reoriented([[1, -1], [2, 1], [0, -1]]), unit
    )
    assert agreement(result.dseg, clean.dseg) > 0.95


def test_nan_spikes_islands_and_an_awkward_name(case, tmp_path):
    scan, mask, clean, fit = case
    values, mask, rng = (
        data(scan).reshape(*mask.shape, -1).copy(),
        mask.copy(),
        np.random.default_rng(0),
    )
    first, second, spike = map(tuple, rng.choice(np.argwhere(mask), 3, replace=False))
    values[first], values[second], values[spike] = np.nan, np.inf, 1e4 * values.max()
    mask[:3, :3], mask[1, 1, 0] = False, True
    path = tmp_path / "=tête <script> v1.2.NII.GZ"
    nib.save(like(scan, values), tmp_path / "scan.nii.gz")
    shutil.move(tmp_path / "scan.nii.gz", path)
    result = fit(path, like(scan, mask), output=tmp_path / "out")
    assert warned(result, "2 voxels of the mask are NaN or infinite")
    assert all(np.isfinite(data(image)).all() for image in result.images.values())
    assert agreement(result.dseg, clean.dseg) > 0.85
    assert "<script>" not in (tmp_path / "out" / "report.html").read_text()


def test_an_empty_mask_and_a_constant_scan_are_refused(case):
    scan, mask, _, fit = case
    with pytest.raises(gmrfseg.InputError, match="empty mask"):
        fit(data(scan), like(scan, mask & False))
    with pytest.raises(gmrfseg.InputError, match="constant"):
        fit(0 * data(scan) + 7, like(scan, mask))
