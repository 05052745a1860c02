"""Every format puts every voxel in its place."""

import contextlib
from itertools import permutations, product

import nibabel as nib
import nrrd
import numpy as np
import pytest
import SimpleITK as sitk  # noqa: N813
from PIL import Image

import gmrfseg
from gmrfseg import InputError
from gmrfseg.io.read import read_scan
from gmrfseg.io.write import write_image
from tests.helpers import agreement, data, image, quick_fit, warned
from tests.writers import TO_LPS, WRITERS

TURNS = [
    np.c_[axes, flips] for axes in permutations(range(3)) for flips in product((1, -1), repeat=3)
]

#: Oblique, with unequal sides and voxels, and a bright marker off every axis.
AFFINE = nib.affines.from_matvec(
    nib.eulerangles.euler2mat(0.2, -0.1, 0.15) * [1, 1.5, 2], [-7, 11, 3]
)
VOXELS = np.random.default_rng(0).normal(100, 3, (9, 8, 6)).astype(np.float32)
VOXELS[1:3, 4:7, 3:5] += 100
MARKER = nib.affines.apply_affine(AFFINE, [1.5, 5, 3.5])


def centre(labels, label):
    return nib.affines.apply_affine(labels.affine, np.argwhere(data(labels) == label).mean(axis=0))


@pytest.mark.parametrize("kind", WRITERS)
def test_the_marker_stays_in_place_in_all_48_orientations(kind, tmp_path):
    for index, turn in enumerate(TURNS):
        (folder := tmp_path / str(index)).mkdir()
        turned = image(VOXELS, AFFINE).as_reoriented(turn)
        path = WRITERS[kind](data(turned), turned.affine, folder)
        scan, out = read_scan(path), folder / "dseg.nii.gz"
        assert not scan.findings
        # Between them, the formats take each orientation through a whole fit.
        if index % len(WRITERS) == list(WRITERS).index(kind):
            nib.save(
                quick_fit(path, classes=2, mask=image(VOXELS > 0, AFFINE), bias=False).dseg, out
            )
        else:
            write_image(out, scan.grid.header(np.dtype("u1")), [1 + (scan.volume() > 150)])
        assert centre(nib.load(out), 2) == pytest.approx(MARKER, abs=1e-3)
        qform, code = nib.load(out).get_qform(coded=True)
        assert not code or np.allclose(qform, nib.load(out).affine, atol=1e-3)


@pytest.mark.parametrize("kind", ["nifti1", "mgz", "nrrd", "mha"])
def test_capitals_and_accents_in_a_name_and_a_cut_off_file(kind, tmp_path):
    path = WRITERS[kind](VOXELS, AFFINE, tmp_path)
    path = path.rename(tmp_path / f"tête v1.2 {path.name.upper()}")
    assert np.array_equal(read_scan(path).volume(), VOXELS)
    whole = path.read_bytes()
    for length in (len(whole) - 200, 60):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"cut off|not a NIfTI"):
            read_scan(path)


@pytest.mark.parametrize(
    ("kind", "lost"), [("pair", "scan.img"), ("nhdr", "scan.raw"), ("mhd", "scan.raw")]
)
def test_a_header_without_its_voxels_is_refused(kind, lost, tmp_path, capfd):
    path = WRITERS[kind](VOXELS, AFFINE, tmp_path)
    assert np.array_equal(read_scan(tmp_path / lost).volume(), VOXELS)
    (tmp_path / lost).unlink()
    with pytest.raises(InputError, match=path.name):
        read_scan(path)
    assert not capfd.readouterr().err


def test_plain_analyze_warns_that_its_sides_are_unknown(tmp_path):
    nib.AnalyzeImage(VOXELS, np.diag([-1, 1, 1, 1])).to_filename(tmp_path / "scan.img")
    assert "left and right are uncertain" in read_scan(tmp_path / "scan.img").findings[0].message


@pytest.mark.parametrize("place", [0, 3])
def test_nrrd_volumes_may_come_first_or_last(place, tmp_path):
    volumes = np.stack([VOXELS, 2 * VOXELS], axis=3)
    directions = np.insert((TO_LPS @ AFFINE)[:3, :3].T, place, np.nan, axis=0)
    header = {
        "space": "LPS",
        "space directions": directions,
        "space origin": (TO_LPS @ AFFINE)[:3, 3],
    }
    nrrd.write(str(tmp_path / "a.nrrd"), np.moveaxis(volumes, 3, place), header)
    scan = read_scan(tmp_path / "a.nrrd")
    assert np.array_equal(scan.data, volumes)
    assert scan.grid.affine == pytest.approx(AFFINE)


@pytest.mark.parametrize(
    ("name", "mode", "channels"),
    [
        ("a.png", "L", 1),
        ("a.PNG", "RGBA", 3),
        ("a.png", "LA", 1),
        ("a.tif", "RGB", 3),
        ("a.tiff", "I;16", 1),
        ("a.tif", "F", 1),
    ],
)
def test_pictures_keep_their_pixels_and_colours_are_channels(name, mode, channels, tmp_path):
    colours = np.random.default_rng(0).integers(256, size=(5, 7, 3), dtype=np.uint8)
    Image.fromarray(colours if channels == 3 else colours[..., 0]).convert(mode).save(
        tmp_path / name
    )
    assert np.array_equal(
        read_scan(tmp_path / name).data[:, :, 0], colours.swapaxes(0, 1)[..., :channels]
    )


def test_grey_saved_as_colour_is_one_channel_and_colour_nifti_three(tmp_path):
    grey = VOXELS[..., 0].astype(np.uint8)
    Image.fromarray(grey).convert("RGB").save(tmp_path / "a.png")
    assert read_scan(tmp_path / "a.png").data.shape[3] == 1
    colours = np.rec.fromarrays([grey, grey // 2, 255 - grey], names="R,G,B")[..., None]
    nib.save(nib.Nifti1Image(colours, AFFINE), tmp_path / "a.nii")
    assert np.array_equal(read_scan(tmp_path / "a.nii").data[:, :, 0, 1], grey // 2)


def test_a_picture_with_a_painted_mask_and_truth(field, tmp_path):
    scan, mask, labels = (data(field[name]).squeeze().T for name in ("scan", "mask", "labels"))
    palette = np.array([[0, 0, 0], [200, 0, 0], [0, 200, 0], [0, 0, 200]], np.uint8)
    for name, pixels in {
        "scan": scan.clip(0, 255),
        "mask": palette[2 * mask],
        "truth": palette[labels],
    }.items():
        Image.fromarray(pixels.astype(np.uint8)).save(tmp_path / f"{name}.png")
    result = quick_fit(tmp_path / "scan.png", mask=tmp_path / "mask.png", output=tmp_path)
    assert agreement(result.dseg, field["labels"]) > 0.97
    assert gmrfseg.evaluate(tmp_path, truth=tmp_path / "truth.png")["accuracy"] > 0.97


def test_a_stack_without_geometry_is_matched_by_shape_with_a_warning(tmp_path):
    sitk.WriteImage(sitk.GetImageFromArray(np.ones(VOXELS.T.shape, "u1")), tmp_path / "mask.tif")
    result = quick_fit(image(VOXELS, AFFINE), mask=tmp_path / "mask.tif", classes=2)
    assert warned(result, "matched voxel by voxel")


#: The public files that are no volume to segment, and why.
REFUSED = {
    "Ball": "constant",
    "standard.nii": "constant",
    "mosaic": "Siemens mosaic",
    "series_CT2": "1.25 to 202.5 mm apart",
    "series_MR700": "differ in orientation",
    "Border20.zraw": "bare voxels",
    "synthetic_ecat": "no input curve",
}


def public_images(public_data):
    return sorted(public_data.glob("formats/*/*"))


@pytest.mark.slow
def test_every_public_file_runs_or_is_refused_for_a_true_reason(public_data):
    for path in public_images(public_data):
        reason = next((why for part, why in REFUSED.items() if part in path.name), None)
        with pytest.raises(InputError, match=reason) if reason else contextlib.nullcontext():
            result = gmrfseg.fit(
                path,
                chains=1,
                warmup=0,
                draws=1,
                classes=2,
                **({} if "ecat" in path.name else {"bias": False}),
            )
            assert np.isfinite(data(result.probseg)).all()


def in_itk(path):
    if path.is_dir():
        found = sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(path)))
    else:
        found = sitk.ReadImage(path)
    rank, affine = found.GetDimension(), np.eye(4)
    space = slice(min(rank, 3))
    affine[space, space] = (np.reshape(found.GetDirection(), (rank, rank)) * found.GetSpacing())[
        space, space
    ]
    affine[space, 3] = found.GetOrigin()[space]
    values = sitk.GetArrayFromImage(found).T
    return values[0] if values.ndim > rank else values, TO_LPS @ affine


def in_nibabel(path):
    found = nib.load(path)
    values = found.get_fdata()
    return values[0] if path.name.endswith("_4d.mnc") else values, found.affine


def test_the_geometry_of_public_files_is_that_of_nibabel_and_of_itk(public_data):
    """ITK reads MINC's RAS as LPS, and has its own idea of Analyze: nibabel alone judges those."""
    compared = {in_itk: 0, in_nibabel: 0}
    for path, library in product(public_images(public_data), compared):
        if library is in_itk and path.suffix in (".mnc", ".hdr", ".img", ".REC"):
            continue
        try:
            scan, (values, affine) = read_scan(path), library(path)
        except (InputError, RuntimeError, OSError, nib.filebasedimages.ImageFileError):
            continue
        values = values.reshape(*(*values.shape, 1)[:3], -1)[..., :1]
        if not scan.placed:
            affine = scan.grid.affine
        theirs = read_scan(nib.Nifti1Image(values.astype(np.float32), affine)).on_grid_of(scan)
        assert np.allclose(theirs.data, scan.data[..., :1], rtol=1e-5), path
        compared[library] += 1
    assert compared[in_itk] >= 22
    assert compared[in_nibabel] >= 18


@pytest.mark.parametrize(
    ("header", "spacing"),
    [
        ({"spacings": [np.nan, 20, 20, 1], "units": ["", "um", "um", "mm"]}, [0.02, 0.02, 1]),
        ({"spacings": [2, 20, 20, 50], "units": ["s", "um", "um", "um"]}, [0.02, 0.02, 0.05]),
        (
            {
                "space directions": [[np.nan] * 3, *np.eye(3)],
                "space dimension": 3,
                "space units": ["mm", "mm", "cm"],
            },
            [1, 1, 10],
        ),
    ],
)
def test_each_axis_of_a_nrrd_has_its_own_unit(tmp_path, header, spacing):
    kinds = {"kinds": ["list", "domain", "domain", "domain"]}
    nrrd.write(str(tmp_path / "scan.nrrd"), np.ones((2, 5, 4, 3), np.float32), kinds | header)
    assert read_scan(tmp_path / "scan.nrrd").grid.spacing == pytest.approx(spacing)


def test_a_link_without_its_content_is_named(tmp_path):
    (tmp_path / "scan.nii.gz").symlink_to("../.git/annex/objects/MD5E-s1--0.nii.gz")
    with pytest.raises(InputError, match=r"is a link to .*annex.*datalad get"):
        read_scan(tmp_path / "scan.nii.gz")
