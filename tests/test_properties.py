"""Property tests of the lattice, the geometry and the table reader. The examples are fixed."""

import contextlib
import csv
import io
import re

import nibabel as nib
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from gmrfseg import InputError
from gmrfseg.inference.lattice import NEIGHBOURHOODS, Lattice, scatter
from gmrfseg.io.grid import Grid
from gmrfseg.io.read import read_scan
from gmrfseg.io.table import read_table
from tests.helpers import image

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=150
)
settings.load_profile("seeded")

SHAPES = array_shapes(min_dims=3, max_dims=3, max_side=5)
MASKS = arrays(bool, SHAPES, fill=st.nothing()).filter(np.any)


def triples(low, high):
    return st.tuples(*[st.floats(low, high)] * 3)


@st.composite
def affines(draw):
    linear = nib.eulerangles.euler2mat(*draw(triples(-3, 3))) * draw(triples(0.2, 5))
    linear[:, 0] *= draw(st.sampled_from([1, -1]))
    linear[:, 2] += draw(st.sampled_from([0, 0.2])) * linear[:, 1]
    return nib.affines.from_matvec(linear, draw(triples(-200, 200)))


@given(MASKS, st.integers(0, 2))
def test_a_lattice_has_the_masks_sites_and_pairs_and_true_coding_sets(mask, choice):
    options = list(NEIGHBOURHOODS[len(Lattice.from_mask(mask).axes)].items())
    neighbours, reach = options[choice % len(options)]
    lattice = Lattice.from_mask(mask, neighbours=neighbours)
    values = np.arange(1, mask.size + 1).reshape(mask.shape)
    assert np.array_equal(
        scatter(lattice.gather(values), lattice.voxels(), mask.shape), values * mask
    )

    places = np.column_stack(np.unravel_index(lattice.voxels(), mask.shape, order="F"))
    gaps = np.abs(places[:, None] - places)
    expected = (gaps.max(axis=2) == 1) & (gaps.sum(axis=2) <= reach)
    positions = lattice.positions.astype(int)
    assert np.array_equal(
        np.isin(np.abs(positions[:, None] - positions), np.abs(lattice.offsets)), expected
    )
    coding_sets = np.searchsorted(lattice.coding_bounds, np.arange(lattice.size), "right")
    assert not (expected & (coding_sets[:, None] == coding_sets)).any()


@given(SHAPES, affines(), st.permutations(range(3)), st.tuples(*[st.sampled_from([1, -1])] * 3))
def test_reorienting_finds_the_same_voxels(shape, affine, axes, flips):
    original = image(np.arange(np.prod(shape), dtype="f4").reshape(shape), affine)
    reference, turned = read_scan(original), read_scan(original.as_reoriented(np.c_[axes, flips]))
    assert np.array_equal(turned.on_grid_of(reference).data, reference.data)


@given(SHAPES, affines(), triples(-2, 2))
def test_a_shifted_grid_is_never_taken_for_the_same(shape, affine, shift):
    assume(np.abs(shift).max() > 0.02)
    shifted = affine @ nib.affines.from_matvec(np.eye(3), shift)
    with pytest.raises(InputError, match="another grid"):
        read_scan(image(np.ones(shape), shifted)).on_grid_of(
            read_scan(image(np.ones(shape), affine))
        )


@given(SHAPES, affines())
def test_a_maps_header_repeats_the_affine_in_each_form_that_it_uses(shape, affine):
    header = Grid.from_affine(shape, affine).header(np.dtype("f4"))
    for form, code in (header.get_sform(coded=True), header.get_qform(coded=True)):
        assert not code or np.allclose(form, affine, atol=5e-3)
    assert header["sform_code"]


NAMES = st.text("abcé ;,\"'.-=1", min_size=1, max_size=8).map(lambda text: f"x{text}x")
NUMBERS = st.integers(-(10**8), 10**8).map(lambda whole: whole / 10**4)


@given(
    st.lists(st.tuples(NUMBERS, NAMES, NUMBERS), min_size=1, max_size=5),
    st.sampled_from("\t;,"),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([str.lower, str.upper, str.title]),
)
def test_a_table_survives_any_way_of_saving_it(
    tmp_path_factory, rows, separator, mark, encoding, end, case
):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=end)
    writer.writerow(map(case, ["time", "file name", "value"]))
    writer.writerows(
        [f"{t:.4f}".replace(".", mark), name, f"{v:.4f}".replace(".", mark)] for t, name, v in rows
    )
    path = tmp_path_factory.getbasetemp() / "saved.txt"
    path.write_bytes(text.getvalue().encode(encoding))
    table = read_table(path, ["time"])
    assert (
        list(
            zip(
                table.numbers("time"),
                table.columns["filename"],
                table.numbers("value"),
                strict=True,
            )
        )
        == rows
    )


@given(st.binary(max_size=40) | st.text("\t;, \n\r\"'.-+eE019\uff11", max_size=40).map(str.encode))
def test_no_table_gives_a_traceback_or_an_infinite_number(tmp_path_factory, body):
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_bytes(b"time,value\n" + body)
    with contextlib.suppress(InputError):
        table = read_table(path, ["time"])
        table.paths("value")
        assert not np.isinf(table.numbers("time")).any()


CELLS = st.lists(
    st.from_regex(r"[1-9][0-9]?([.,][0-9]{1,3}){0,2}", fullmatch=True), min_size=3, max_size=3
)


@given(CELLS, CELLS, CELLS)
def test_another_column_can_bring_a_refusal_but_never_another_number(
    tmp_path_factory, own, first, second
):
    def reading(others):
        path = tmp_path_factory.getbasetemp() / "columns.tsv"
        path.write_text(
            "\n".join(map("\t".join, [("time", "other"), *zip(own, others, strict=True)]))
        )
        try:
            return read_table(path, ["time"]).numbers("time").tolist()
        except InputError:
            return None

    one, other = reading(first), reading(second)
    assert one == other or None in (one, other)


SCRAPS = st.lists(
    st.sampled_from(['"', '"', '""', "\t", ",", ";", " ", "x", "'", "\n"]), max_size=3
)
SPOILED = st.one_of(st.just(""), st.just(""), SCRAPS.map("".join))


@settings(max_examples=1500)
@given(
    st.lists(
        st.tuples(*[SPOILED] * 4, st.sampled_from(["\n", "\r\n", "\r", "\n\n"])),
        min_size=1,
        max_size=6,
    ),
    st.sampled_from("\t;,"),
    st.sampled_from(["", "My study\n", 'The 12" coil, and "others\n']),
    st.booleans(),
)
def test_every_row_comes_back_or_a_line_is_refused(
    tmp_path_factory, rows, separator, title, note_first
):
    def line(scan, note):
        return separator.join([note, scan] if note_first else [scan, note])

    lines = [line(f"{a}s{n}.nii{b}", c + d) + end for n, (a, b, c, d, end) in enumerate(rows)]
    path = tmp_path_factory.getbasetemp() / "spoiled.txt"
    path.write_text("".join([title, line("scan", "note"), "\n", *lines]), newline="")
    with contextlib.suppress(InputError):
        table = read_table(path, ["scan"])
        found = [
            re.findall(r"s(\d)\.nii", " ".join(cells))
            for cells in zip(*table.columns.values(), strict=True)
        ]
        assert [each for each in found if each] == [[str(n)] for n in range(len(rows))]
        return
    with pytest.raises(InputError, match=r"line \d"):
        read_table(path, ["scan"])
