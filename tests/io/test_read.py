import gzip

import nibabel as nib
import numpy as np
import pytest

from gmrfseg import InputError
from gmrfseg.io.read import read_scan
from tests.helpers import image

VALUES = np.random.default_rng(0).integers(0, 200, (20, 18, 16)).astype(np.int16)
WHOLE = image(VALUES).to_bytes()
PACKED = gzip.compress(WHOLE, compresslevel=0)


def with_header(**fields):
    header = nib.Nifti1Header(WHOLE[:348])
    for name, value in fields.items():
        header[name] = value
    return header.binaryblock + WHOLE[348:]


def big_endian():
    header = nib.Nifti1Header(endianness=">")
    header.set_data_dtype(">i2")
    return nib.Nifti1Image(VALUES, np.eye(4), header).to_bytes()


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("SCAN.NII.GZ", PACKED, VALUES),
        ("tête v1.2.nii", WHOLE, VALUES),
        ("padded.nii.gz", PACKED + b"\0\0trailing", VALUES),
        ("big.nii", big_endian(), VALUES),
        ("two.nii", nib.Nifti2Image(VALUES, np.eye(4)).to_bytes(), VALUES),
        ("four.nii", image(VALUES[..., None]).to_bytes(), VALUES),
        ("scaled.nii", with_header(scl_slope=0.5, scl_inter=-3), VALUES * 0.5 - 3),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_ordinary_files_read_the_same(name, content, expected, tmp_path):
    (tmp_path / name).write_bytes(content)
    np.testing.assert_array_equal(read_scan(tmp_path / name).volume(), expected)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("empty.nii", b"", "empty file"),
        ("text.nii", b"not an image\n" * 99, "not a NIfTI"),
        ("text.nii.gz", b"not an image\n" * 99, "not a NIfTI"),
        ("notes.txt", b"not an image", "not a NIfTI"),
        ("cut.nii", WHOLE[:-100], "cut off"),
        ("cut.nii.gz", PACKED[:-100], "cut off"),
        ("flipped.nii.gz", PACKED[:900] + bytes([PACKED[900] ^ 1]) + PACKED[901:], "corrupt"),
        ("huge.nii", with_header(dim=[3, 30000, 30000, 30000, 1, 1, 1, 1]), "claims the shape"),
        ("type.nii", with_header(datatype=77), "corrupt"),
        ("flat.nii", with_header(srow_x=[0, 0, 0, 0]), "singular affine"),
        ("complex.nii", image(VALUES.astype(np.complex64)).to_bytes(), "complex"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_are_refused_by_name_and_cause(name, content, cause, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name} .*{cause}"):
        read_scan(tmp_path / name)


def test_an_array_is_refused_for_want_of_geometry():
    with pytest.raises(InputError, match="ndarray; give a path or a nibabel image"):
        read_scan(VALUES)
