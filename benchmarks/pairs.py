"""Pairs of scans of one brain, by what differs between them."""

import nibabel as nib
import numpy as np

from benchmarks.harness import DATA

_LJUBLJANA = [f"ms_ljubljana/patient{number:02}" for number in (7, 19, 26)]

#: A name with a colon is a public scan, stored otherwise by the function after it.
PAIRS = {
    "Stored otherwise": [
        ("ixi/IXI014_t1", "ixi/IXI014_t1:padded"),
        ("ixi/IXI014_t1", "ixi/IXI014_t1:reordered"),
        ("miccai2012/1003/t1", "miccai2012/1003/t1:reordered"),
        ("rescan_thick/t1_supine", "rescan_thick/t1_supine:in_noise"),
    ],
    "T2 against T1": [(f"{each}/t1", f"{each}/t2") for each in _LJUBLJANA],
    "FLAIR against T1": [(f"{each}/t1", f"{each}/flair") for each in _LJUBLJANA],
    "PD against T1": [("t1_and_pd/t1", "t1_and_pd/pd")],
    "Thick-sliced rescan": [("rescan_thick/t1_supine", "rescan_thick/t1_prone")],
}


def padded(image, fill=0):
    widths = np.array([(13, 4), (5, 22), (9, 16)])
    values = np.pad(image.get_fdata(dtype=np.float32), widths, constant_values=fill)
    return nib.Nifti1Image(values, image.affine @ nib.affines.from_matvec(np.eye(3), -widths[:, 0]))


def in_noise(image):
    """Padded with air that is as noisy as the scan's own."""
    wider, corner = padded(image, np.nan), image.get_fdata()[:12, :12].ravel()
    air = np.isnan(wider.dataobj)
    wider.dataobj[air] = np.random.default_rng(0).choice(corner, air.sum())
    return wider


def reordered(image):
    """Along other axes, from another origin, and in other units."""
    turned = image.as_reoriented(np.array([[2, -1], [0, 1], [1, -1]]))
    affine = nib.affines.from_matvec(np.eye(3), [31.3, -77.7, 140.1]) @ turned.affine
    return nib.Nifti1Image(turned.get_fdata(dtype=np.float32) / 731, affine)


def file_of(name, scratch):
    public, _, change = name.partition(":")
    if not change:
        return DATA / f"{public}.nii.gz"
    changes = {each.__name__: each for each in (padded, in_noise, reordered)}
    path = scratch / f"{slug(name)}.nii.gz"
    nib.save(changes[change](nib.load(DATA / f"{public}.nii.gz")), path)
    return path


def slug(name):
    return name.replace("/", "_").replace(":", "_")
