"""Writers of each format that can be written, by libraries or by hand, and never by gmrfseg."""

from functools import partial

import nibabel as nib
import nrrd
import numpy as np
import pydicom
import SimpleITK as sitk  # noqa: N813
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid
from scipy.io import netcdf_file

TO_LPS = np.diag([-1.0, -1, 1, 1])


def by_nibabel(kind, name, data, affine, folder):
    kind(data, affine).to_filename(folder / name)
    return folder / name


def by_itk(name, data, affine, folder):
    image, lps = sitk.GetImageFromArray(data.T), TO_LPS @ affine
    spacing = np.linalg.norm(lps[:3, :3], axis=0)
    image.SetSpacing(spacing)
    image.SetDirection((lps[:3, :3] / spacing).ravel())
    image.SetOrigin(lps[:3, 3])
    sitk.WriteImage(image, folder / name)
    return folder / name


def ras_nrrd(data, affine, folder):
    """In microns, and with bzip2."""
    header = {
        "space": "right-anterior-superior",
        "space directions": 1000 * affine[:3, :3].T,
        "space origin": 1000 * affine[:3, 3],
        "space units": ["microns"] * 3,
        "encoding": "bzip2",
    }
    nrrd.write(str(folder / "ras.nrrd"), data, header)
    return folder / "ras.nrrd"


def minc(data, affine, folder):
    spacing = np.linalg.norm(affine[:3, :3], axis=0)
    nearest = nib.io_orientation(affine).astype(int)
    cosines = affine[:3, :3] / spacing * nearest[:, 1]
    names, starts = (
        [f"{'xyz'[a]}space" for a in nearest[:, 0]],
        np.linalg.solve(cosines, affine[:3, 3]),
    )
    with netcdf_file(folder / "scan.mnc", "w") as file:
        for axis, name in enumerate(names):
            file.createDimension(name, data.shape[axis])
            variable = file.createVariable(name, "i", ())
            variable.spacing, variable.direction_cosines = "regular__", cosines[:, axis]
            variable.start, variable.step = starts[axis], spacing[axis] * nearest[axis, 1]
        file.createVariable("image", "f", names)[:] = data
        for name in ("image-min", "image-max"):
            file.createVariable(name, "d", ())
    return folder / "scan.mnc"


def dicom(data, affine, folder, number=1, per_slice=lambda z, t: {}, **tags):
    """A file without an extension for each slice and volume, named and numbered at random."""
    folder, lps, series = folder / "série 1.2", TO_LPS @ affine, generate_uid()
    folder.mkdir(exist_ok=True)
    data, spacing = data.reshape(*data.shape[:3], -1), np.linalg.norm(lps[:3, :3], axis=0)
    names = iter(np.random.default_rng(number).permutation(data[0, 0].size).tolist())
    for z, t in np.ndindex(data.shape[2:]):
        name, file = next(names), pydicom.Dataset()
        slope = max(np.abs(data[:, :, z, t]).max(), 1) / 30_000
        file.set_pixel_data(np.rint(data[:, :, z, t].T / slope).astype("i2"), "MONOCHROME2", 16)
        fields = {
            "SOPClassUID": MRImageStorage,
            "Modality": "MR",
            "PatientName": "Secret^Name",
            "SeriesInstanceUID": series,
            "SeriesNumber": number,
            "InstanceNumber": name + 1,
            "ImagePositionPatient": (lps @ [0, 0, z, 1])[:3].round(5).tolist(),
            "ImageOrientationPatient": (lps[:3, :2] / spacing[:2]).T.ravel().round(7).tolist(),
            "PixelSpacing": spacing[1::-1].round(6).tolist(),
            "RescaleSlope": f"{slope:.8g}",
            "RescaleIntercept": 0,
        }
        file.update(fields | tags | per_slice(z, t))
        file.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        file.save_as(folder / f"{number}-{name}", enforce_file_format=True)
    return folder


WRITERS = {
    "nifti1": partial(by_nibabel, nib.Nifti1Image, "scan.nii.gz"),
    "nifti2": partial(by_nibabel, nib.Nifti2Image, "scan.nii"),
    "pair": partial(by_nibabel, nib.Nifti1Pair, "scan.hdr"),
    "analyze": partial(by_nibabel, nib.Spm2AnalyzeImage, "scan.img"),
    "mgz": partial(by_nibabel, nib.MGHImage, "scan.mgz"),
    "minc": minc,
    "nrrd": partial(by_itk, "scan.nrrd"),
    "nhdr": partial(by_itk, "scan.nhdr"),
    "ras nrrd": ras_nrrd,
    "mha": partial(by_itk, "scan.mha"),
    "mhd": partial(by_itk, "scan.mhd"),
    "dicom": dicom,
}
