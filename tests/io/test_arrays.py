import h5py
import nibabel as nib
import numpy as np
import pytest
from scipy.io import savemat

from gmrfseg import InputError
from gmrfseg.io.dotthz import write_dotthz
from gmrfseg.io.read import read_scan
from tests.helpers import image, quick_fit

CUBE = np.random.default_rng(0).normal(size=(9, 8, 40)).astype(np.float32)
TIMES = np.arange(40.0)


def write_hdf5(path, arrays, **attributes):
    with h5py.File(path, "w", userblock_size=512) as file:
        group = file.create_group("scan 1")
        group.update(arrays)
        group.attrs.update(attributes)


WRITERS = {
    "a.thz": lambda path: write_dotthz(path, CUBE, TIMES, (1, 1)),
    "a.npy": lambda path: np.save(path, CUBE.astype(">f8")),
    "a.mat": lambda path: savemat(path, {"E": CUBE, "t": TIMES, "photo": np.eye(5), "note": "x"}),
    "v73.mat": lambda path: write_hdf5(path, {"E": CUBE.T, "t": TIMES[:, None]}),
    "A.H5": lambda path: write_hdf5(path, {"pulses": CUBE, "time": TIMES}),
    "a.nii": lambda path: nib.save(image(CUBE[:, :, None]), path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_cube(name, tmp_path):
    WRITERS[name](tmp_path / name)
    scan = read_scan(tmp_path / name)
    assert scan.is_cube
    np.testing.assert_array_equal(scan.data, CUBE[:, :, None])


def test_dotthz_attributes_may_be_numbered_arrays_or_empty(tmp_path):
    write_hdf5(
        tmp_path / "a.thz",
        {"ds1": CUBE, "ds2": TIMES, "ds3": np.ones((40, 2))},
        dsDescription=np.array(["ds1:Dataset, ds2:Time [ps], ds3:Ref"], dtype=h5py.string_dtype()),
        mdDescription=np.bytes_("type, dy [um], dx [mm]"),
        md1=h5py.Empty("f8"),
        md2=np.array([250.0]),
        md3="0.5",
        user="0000/A Name/a@b.example",
    )
    assert read_scan(tmp_path / "a.thz").grid.spacing.tolist() == [0.5, 0.25, 1]
    quick_fit(tmp_path / "a.thz", output=tmp_path / "out", draws=1)
    assert not any(b"A Name" in path.read_bytes() for path in (tmp_path / "out").iterdir())


def test_a_file_with_no_geometry_matches_a_mask_by_shape(tmp_path):
    np.save(tmp_path / "cube.npy", CUBE)
    np.save(tmp_path / "mask.npy", CUBE[..., 0] > 0)
    cube, placed = read_scan(tmp_path / "cube.npy"), image(CUBE[..., :1], np.diag([-2, 3, 1, 1]))
    np.testing.assert_array_equal(read_scan(placed).on_grid_of(cube).volume(), CUBE[..., :1])
    mask = read_scan(tmp_path / "mask.npy").on_grid_of(read_scan(placed))
    np.testing.assert_array_equal(mask.volume(), CUBE[..., :1] > 0)
    with pytest.raises(InputError, match="another grid"):
        read_scan(image(CUBE[..., 0].T)).on_grid_of(cube)


@pytest.mark.parametrize(
    ("name", "write", "cause"),
    [
        ("a.h5", lambda p: write_hdf5(p, {"cube": CUBE, "time": TIMES[1:]}), "time axis of 39"),
        ("a.mat", lambda p: savemat(p, {"a": CUBE, "b": CUBE}), r"several images \(a, b\)"),
        ("a.mat", lambda p: savemat(p, {"pulse": np.ones((40, 2))}), "single pulses"),
        ("a.npy", lambda p: np.save(p, TIMES), "1 axes"),
        ("a.npy", lambda p: np.save(p, CUBE * 1j), "complex"),
        ("a.npy", lambda p: np.save(p, np.array([[{}]]), allow_pickle=True), "corrupt"),
        *(
            (f"a.{s}", lambda p: p.write_text("text\n" * 99), "corrupt")
            for s in ("thz", "mat", "npy")
        ),
    ],
)
def test_files_that_are_no_cube_are_refused(name, write, cause, tmp_path):
    write(tmp_path / name)
    with pytest.raises(InputError, match=cause):
        read_scan(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("Lactose", "single pulses"),
        ("PVDF_520um", "single pulses"),
        ("knife_edge_x", "single pulses"),
        ("test_image", "time axis of 4001 points, but pulses of 100"),
    ],
)
def test_real_dotthz_files_that_are_no_image_are_refused(public_data, name, cause):
    with pytest.raises(InputError, match=cause):
        read_scan(public_data / f"thz/{name}.thz")
