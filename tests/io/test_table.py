import numpy as np
import pytest

from gmrfseg import InputError
from gmrfseg.io.table import read_table

CLEAN = "time\tvalue\tfile\n0\t1234.5\tMüller.nii\n1.5\tn/a\tb c.nii\n"


def read(tmp_path, content):
    path = tmp_path / "table.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, ["time"])


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\t", ","),
        CLEAN.replace("\t", ", "),
        CLEAN.replace("\t", ";").replace(".5", ",5"),
        CLEAN.replace("\t", ";").replace(".5", ",5").replace("1234", "1.234"),
        CLEAN.replace("1234", "1,234"),
        CLEAN.replace("1234", "1\u00a0234"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\t\t\n\t\t\n\n"),
        CLEAN.replace("time\tvalue", " Time (s) \tVALUE"),
        CLEAN.replace("n/a", ""),
        "Samples over time, study 7\n\n" + CLEAN,
        'time value file\n0   1234.5 Müller.nii\n1.5 NA     "b c.nii"\n',
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    table = read(tmp_path, content)
    assert table.numbers("time").tolist() == [0, 1.5]
    np.testing.assert_array_equal(table.numbers("value"), [1234.5, np.nan])
    assert table.paths("file") == [tmp_path / "Müller.nii", tmp_path / "b c.nii"]


def test_each_column_has_its_own_decimal_mark(tmp_path):
    table = read(tmp_path, "time;value;more\n1,234;1.234;1,234\n2,5;2.5;2,500\n")
    assert table.numbers("time")[0] == table.numbers("value")[0] == 1.234
    with pytest.raises(InputError, match="a fraction or thousands"):
        table.numbers("more")


@pytest.mark.parametrize(
    "rows", [";value\n0,5;43.310", "\tvalue\n0,5\t43.310", ";value\n30;43.310"]
)
def test_a_point_among_decimal_commas_may_mark_thousands(tmp_path, rows):
    with pytest.raises(InputError, match=r"line 2.*a fraction or thousands"):
        read(tmp_path, f"time{rows}").numbers("value")
    assert read(tmp_path, f"time{rows}".replace("43.310", "43.310,0")).numbers("value") == [43310]


def test_a_note_may_have_a_line_break(tmp_path):
    table = read(tmp_path, 'time,note\n1,"moved\nagain"\n2,12" coil\n')
    assert (table.texts("note"), table.lines) == (["moved\nagain", '12" coil'], [2, 4])


@pytest.mark.parametrize("index", ["1", "1.0", "2.5", ""])
def test_an_index_is_whole_and_has_one_row(tmp_path, index):
    with pytest.raises(InputError, match="line 3"):
        read(tmp_path, f"time,name\n1,a\n{index},b\n").indices("time")


@pytest.mark.parametrize(
    ("heading", "meant"),
    [
        *((each, "mask") for each in ("masks", "Mask file", "maks")),
        *((each, "parent_fraction") for each in ("parent_frac", "parent fracton")),
        *((each, None) for each in ("age", "task", "mask", "parity")),
    ],
)
def test_a_heading_that_nearly_matches_gets_a_warning(tmp_path, heading, meant):
    found = read(tmp_path, f"time,{heading}\n1,2\n").near_misses(["mask"], ["parent_fraction"])
    assert [each.message.partition("meant as ")[2].split(",")[0] for each in found] == [
        meant
    ] * bool(meant)


def test_units_lines_and_windows_paths_are_kept(tmp_path):
    (tmp_path / "a").mkdir()
    (tmp_path / "a" / "b.nii").touch()
    table = read(tmp_path, "title\nTime [min],file\n\n1,a\\b.nii\n")
    assert table.units == {"time": "min"}
    assert table.place(0).endswith("row 1 (line 4)")
    assert table.paths("file") == [tmp_path / "a" / "b.nii"]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no header"),
        ("1,2\n3,4\n", "no header"),
        ("time,value\n", "no rows"),
        ("time,Time\n1,2\n", "two columns named time"),
        ("time,value\n1,5,2,5\n", "line 2 has 4 cells"),
        ("time;value\n1,234;2\n", "a fraction or thousands"),
        ("time;value\n1.234;1\n2.5;1\n2,5;1\n", "a fraction or thousands"),
        ("time,value\n1:30,2\n", r"row 1 \(line 2\): time is '1:30'"),
        ("time,value\n1e999,2\n", "give a number"),
        ('time\tnote\n1\tok\n2\t"\n3\tok\n', "line 3 has a quotation mark"),
        ('time,note\n1,"\n2,ok\n3,"\n4,ok\n', "line 2 has a quotation mark"),
        ('time,a,b,c\n1,",",4\n', "line 2 has a quotation mark"),
        ("1,5\n2,6\ntime,value\n3,7\n", "line 1 looks like a row"),
        ("time,a\n1,5\ntime,a,b\n3,7,8\n", "line 2 looks like a row"),
        (b"PK\x03\x04\x00\x00time", "no text table"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, content).numbers("time")
