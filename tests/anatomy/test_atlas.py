"""The atlas's file, and its compiled loops against SciPy and dense algebra."""

import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import ndimage

import gmrfseg
from gmrfseg.anatomy.atlases.atlas import BUILT_IN_ATLAS, FORMAT, built_in_atlas, read_atlas
from gmrfseg.anatomy.atlases.expectation import Expectation
from gmrfseg.anatomy.atlases.lookup import match_points
from gmrfseg.anatomy.mesh import Mesh, Stiffness
from gmrfseg.machine.threads import Team
from tests.brains import painted
from tests.helpers import data, dice, quick_fit

STORED = Path(__file__).parents[1] / "data"


@pytest.fixture(scope="module")
def places():
    atlas, rng = built_in_atlas(), np.random.default_rng(0)
    return rng.uniform(20, np.subtract(atlas.parts.shape[:3], 20), (2000, 3)).astype(np.float32)


def interpolated(of_part, places):
    """The mean of a value for each part under the atlas's weights, at `places`."""
    atlas = built_in_atlas()
    dense = (of_part.astype(float)[atlas.parts] * atlas.weights).sum(axis=3) / 255
    return ndimage.map_coordinates(dense, places.T, order=1)


def test_the_likelihood_and_its_gradient(places):
    atlas, rng = built_in_atlas(), np.random.default_rng(1)
    densities = rng.uniform(0.1, 1, (1, len(atlas.label_of) + 1)).astype(np.float32)
    slopes, counts, bins = (
        np.empty_like(places),
        np.zeros(densities.shape),
        np.zeros(2000, np.uint8),
    )
    total = match_points(places, bins, atlas.parts, atlas.weights, densities, slopes, counts)

    def logs(places):
        return np.log(densities[0, -1] + interpolated(densities[0, :-1] - densities[0, -1], places))

    assert total == pytest.approx(logs(places).sum(), rel=1e-5)
    assert counts.sum() == pytest.approx(len(places), rel=1e-5)
    for axis, step in enumerate(1e-6 * np.eye(3)):
        np.testing.assert_allclose(
            slopes[:, axis], (logs(places + step) - logs(places)) / 1e-6, atol=2e-3
        )


def test_each_tissue_and_its_likeliest_part(places):
    atlas = built_in_atlas()
    expected = Expectation.at(atlas, places * 1.5 + atlas.affine[:3, 3].astype("f4"), Team())
    for k in range(3):
        np.testing.assert_allclose(
            expected.tissues[k], interpolated(atlas.tissue_of == k, places), atol=1e-4
        )
    thalamus = interpolated(atlas.label_of == 10, places) > 0.5
    assert thalamus.any()
    assert (atlas.label_of[expected.pairs[1, 0, thalamus]] == 10).all()


def test_coarser_levels_keep_each_tissues_volume():
    volumes = [8**level * built_in_atlas().tissues(level).sum(axis=(1, 2, 3)) for level in range(3)]
    np.testing.assert_allclose(volumes[1:], [volumes[0]] * 2, rtol=0.04)


def test_the_meshs_solve_and_noise_against_dense_algebra():
    rng, stiffness = np.random.default_rng(0), Stiffness(0.7, 0.2)
    points, slopes = rng.uniform(0, 2, (2, 200, 3)).astype(np.float32)
    mesh = Mesh.around(points, 2.0)
    units = np.eye(mesh.shifts.size, dtype=np.float32).reshape(-1, *mesh.shifts.shape)
    prior = np.array([stiffness.times(unit).ravel() for unit in units])
    moves = np.array([replace(mesh, shifts=unit).at(points, Team()) for unit in units])
    pull, curvature = mesh.gather(points, slopes)
    np.testing.assert_allclose(pull.ravel(), (moves * slopes).sum(axis=(1, 2)), rtol=1e-4)
    nodes = mesh.shifts[0].size
    blocks = np.einsum("ni,ia,ib->abn", moves[:nodes, :, 0], slopes, slopes)
    dense = prior + np.block([[np.diag(block) for block in row] for row in blocks])
    step = stiffness.solve(curvature, pull, 60)
    np.testing.assert_allclose(step.ravel(), np.linalg.solve(dense, pull.ravel()), atol=2e-3)
    noise = np.array([stiffness.noise(pull.shape, rng).ravel() for _ in range(4000)])
    assert np.abs(np.cov(noise.T) - prior).max() < 0.1 * prior.max()


def test_the_built_in_atlas_is_small_symmetric_and_credited():
    atlas = built_in_atlas()
    assert BUILT_IN_ATLAS.stat().st_size < 5e6
    assert np.abs(atlas.tissues(0) - atlas.tissues(0)[:, ::-1]).mean() < 1e-3
    assert "Louis Collins" in atlas.record["notice"]
    assert len(atlas.record["credits"]) == 3


@pytest.mark.parametrize("version", range(1, FORMAT.version + 1))
def test_a_file_of_each_format_version_still_segments(version):
    """These files are never regenerated: they stand for what users have stored."""
    brain = painted(seed=5)
    result = quick_fit(brain["scan"], atlas=STORED / f"atlas-v{version}.h5")
    assert dice(data(result.images["structures"]) == 10, data(brain["structures"]) == 10) > 0.75


def test_a_newer_or_inconsistent_file_is_refused(tmp_path):
    path = shutil.copyfile(BUILT_IN_ATLAS, tmp_path / "atlas.h5")
    with h5py.File(path, "r+") as file:
        file["parts"][0, 5, 5, 5] = 60_000
    with pytest.raises(gmrfseg.InputError, match="contradicts itself"):
        read_atlas(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = FORMAT.version + 1
    with pytest.raises(gmrfseg.InputError, match="upgrade gmrfseg"):
        read_atlas(path)
