"""Parcels, transforms, and maps on the template's grid."""

import csv

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk  # noqa: N813

import gmrfseg
from gmrfseg.anatomy.template import full_template
from gmrfseg.runs.result import outputs_of
from tests.brains import painted
from tests.helpers import codes, data, like, quick_fit


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The head is tilted and lies off the centre, so that no transform is near the identity."""
    folder, scan = tmp_path_factory.mktemp("template"), painted()["scan"]
    turn = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.1, -0.15, 0.2), [21, -34, 12])
    scan = nib.Nifti1Image(data(scan), turn @ scan.affine)
    return quick_fit(scan, output=folder, template_space=True), folder


@pytest.mark.parametrize("tissue", ["GM", "WM"])
def test_a_modulated_map_sums_to_its_volume_and_lies_on_the_template(run, tissue):
    result, folder = run
    image = nib.load(folder / f"template_{tissue.lower()}.nii.gz")
    (volume,) = (row["volume_ml"] for row in result.volumes if row["name"] == tissue)
    assert image.header.get_zooms() == (1.5, 1.5, 1.5)
    assert data(image).sum() * 1.5**3 / 1000 == pytest.approx(volume, rel=0.005)
    usual = full_template(f"{tissue.lower()}_template").resampled(image.shape, image.affine)
    assert np.corrcoef(usual.ravel(), data(image).ravel())[0, 1] > 0.85


def test_simpleitk_resamples_as_we_do_in_both_directions(run):
    result, folder = run
    scan, template = (sitk.ReadImage(folder / f"{n}.nii.gz") for n in ("restored", "template_gm"))
    there, back = (
        sitk.ReadTransform(folder / f"{name}.h5")
        for name in ("scan_to_template", "template_to_scan")
    )
    grey = sitk.ReadImage(folder / "pve.nii.gz")[..., 1]
    jacobians = sitk.DisplacementFieldJacobianDeterminant(_field(there, template))
    theirs = sitk.GetArrayFromImage(sitk.Resample(grey, template, there)).T
    ours = data(result.images["template_gm"])
    assert np.abs(theirs * sitk.GetArrayFromImage(jacobians).T - ours).max() < 0.02

    voxels = np.argwhere(data(result.mask))[::500]
    starts = [scan.TransformIndexToPhysicalPoint(each) for each in voxels.tolist()]
    ends = np.array([back.TransformPoint(each) for each in starts])
    points = nib.affines.apply_affine(result.mask.affine, voxels).astype("f4")
    np.testing.assert_allclose(
        ends * (-1, -1, 1), outputs_of(result).record.anatomy.to_template(points), atol=0.01
    )
    returned = np.array([there.TransformPoint(each) for each in ends])
    assert np.linalg.norm(returned - starts, axis=1).mean() < 0.2


def _field(transform, grid):
    """Along the grid's own axes, since ITK's Jacobian ignores their directions."""
    where = grid.GetSize(), grid.GetOrigin(), grid.GetSpacing(), grid.GetDirection()
    field = sitk.TransformToDisplacementField(transform, sitk.sitkVectorFloat64, *where)
    turned = sitk.GetImageFromArray(sitk.GetArrayFromImage(field) * (-1, -1, 1), isVector=True)
    turned.SetSpacing(grid.GetSpacing())
    return turned


def test_the_parcels_divide_the_cortex(run):
    result, folder = run
    with (folder / "parcels.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    columns = [*result.tables["structures"][0], "lobe", "thickness_mm", "thickness_repeat_sd"]
    assert (len(rows), list(rows[0])) == (62, columns)
    volumes = {row["index"]: row["volume_ml"] for row in result.tables["structures"]}
    parcels, structures = (data(folder / f"{n}.nii.gz") for n in ("parcels", "structures"))
    for side, cortex in ((1, 3), (2, 42)):
        own = [float(row["volume_ml"]) for row in rows if row["index"][0] == str(side)]
        assert sum(own) == pytest.approx(volumes[cortex], rel=1e-4)
        np.testing.assert_array_equal(parcels // 1000 == side, structures == cortex)
    assert {row["quality"] for row in rows} == {"good"}


def test_thick_slices_get_no_thickness_and_the_reason(run):
    result, _ = run
    assert {row["thickness_mm"] for row in result.tables["parcels"]} == {None}
    assert codes(result)["thickness_withheld"] == "note"
    assert any("slices of 3" in note for note in result.summary["notes"])


def test_export_rebuilds_them(run, tmp_path):
    _, folder = run
    gmrfseg.export(folder / "posterior.h5", output=tmp_path)
    for name in ("parcels.tsv", "parcels.nii.gz", "template_gm.nii.gz", "scan_to_template.h5"):
        assert (tmp_path / name).read_bytes() == (folder / name).read_bytes(), name


def test_what_is_no_brain_is_refused_before_any_file(tmp_path):
    scan = gmrfseg.simulate("potts", shape=(30, 30))["scan"]
    with pytest.raises(gmrfseg.InputError, match="not recognised"):
        gmrfseg.fit(scan, template_space=True, output=tmp_path / "out")
    with pytest.raises(gmrfseg.InputError, match="--no-atlas leaves no place for --template-space"):
        gmrfseg.fit(scan, template_space=True, use_atlas=False)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_parcels_that_the_view_cuts_are_marked():
    scan = painted()["scan"]
    top = np.flatnonzero(data(scan).any(axis=(0, 1)))[-1]
    rows = quick_fit(like(scan, data(scan)[..., : top - 8])).tables["parcels"]
    marks = {row["name"].removeprefix("ctx-lh-"): row["quality"] for row in rows}
    assert (marks["paracentral"], marks["fusiform"]) == ("cut", "good")


@pytest.mark.slow
def test_the_lesion_map_on_the_template_s_grid(public_data):
    scan = public_data / "ms_tabriz/patient04/flair.nii.gz"
    result = gmrfseg.fit(scan, pipeline="lesion", template_space=True, draws=10)
    lesions = result.images["template_lesion"]
    white = full_template("wm_template").resampled(lesions.shape, lesions.affine)
    assert data(lesions).max() <= 1.0001
    assert np.average(white, weights=data(lesions)) > 0.6
