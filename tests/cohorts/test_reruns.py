"""A cohort that is run again: after a kill, a touch or a move, and as a job array."""

import json
import os
import shutil
import zipfile
from pathlib import Path

import pytest

import gmrfseg
from gmrfseg.cohorts import fingerprints
from gmrfseg.cohorts.task import Task
from gmrfseg.io.folder import OutputFolder
from gmrfseg.io.write import write_json
from tests.helpers import quick_fit, slow
from tests.release.interface import DATA

SHORT = {"warmup": 0, "draws": 6}

pytestmark = pytest.mark.usefixtures("tasks_run_here")


def statuses(scans, out, **options):
    return [row["status"] for row in gmrfseg.batch(scans, output=out, options=SHORT | options)]


@pytest.fixture
def fits(monkeypatch, field):
    """The scans that were fitted. Each fit is stood in for by the summary of one real run."""
    summary, fitted = quick_fit(field["scan"]).summary, []

    def fit(task, threads):
        fitted.append(task.scan)
        with OutputFolder(task.folder, "run").held() as folder:
            folder.write("summary.json", write_json, summary | {"lesion_ml": len(fitted)})

    monkeypatch.setattr(Task, "_fit", fit)
    return fitted


@pytest.mark.slow
@pytest.mark.parametrize("slim", [False, True])
def test_a_batch_that_is_killed_at_any_write_ends_with_the_same_table(
    scans, tmp_path, monkeypatch, slim
):
    """A kill leaves the folder as it is at that moment, so a copy of it stands for each."""
    out, moments = tmp_path / "out", []

    def copying_first(change):
        def changed(path, *others):
            if Path(path).is_relative_to(out) and os.path.exists(path):
                moments.append(shutil.copytree(out, tmp_path / f"moment{len(moments)}"))
            change(path, *others)

        return changed

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", copying_first(os.replace))
        patch.setattr(os, "unlink", copying_first(os.unlink))
        statuses(scans[:1], out, slim=slim)
    table, names = (out / "group.tsv").read_text(), sorted(out.rglob("*"))
    assert len(moments) > 30
    for moment in moments:
        shutil.rmtree(out)
        moment.rename(out)
        assert statuses(scans[:1], out, slim=slim) == ["done"], moment
        assert ((out / "group.tsv").read_text(), sorted(out.rglob("*"))) == (table, names), moment


def test_a_slim_scan_stays_done_until_its_content_or_options_change(scans, tmp_path):
    scan, out = scans[0], tmp_path / "out"
    assert statuses([scan], out, slim=True) == ["done"]
    assert not (out / "t1/posterior.h5").exists()
    written = (out / "t1/summary.json").stat().st_mtime_ns
    os.utime(scan, (1, 1))
    assert statuses([scan], out, slim=True) == statuses([scan], out) == ["done"]
    scan = scan.parent.rename(tmp_path / "moved") / scan.name
    assert statuses([scan], out) == ["done"]
    assert statuses([scan], out, seed=5) == ["failed"]
    assert statuses([scan], out) == ["done"]
    assert (out / "t1/summary.json").stat().st_mtime_ns == written
    scan.write_bytes(scans[1].read_bytes())
    assert statuses([scan], out) == ["failed"]


def test_a_finished_scan_can_be_slimmed_later(scans, tmp_path):
    for slim in (False, True):
        assert statuses(scans[:1], tmp_path / "out", slim=slim) == ["done"]
        kept = [(tmp_path / "out/t1" / name).exists() for name in ("posterior.h5", "pve.nii.gz")]
        assert kept == [not slim] * 2


def test_a_slim_scan_of_a_release_without_hashes_is_done_after_a_touch(tmp_path):
    with zipfile.ZipFile(DATA / "release-9c48957.zip") as archive:
        archive.extractall(tmp_path)
    scan, out = tmp_path / "inputs/brain.nii.gz", tmp_path / "finished/batch"
    state = json.loads((out / "brain/task.json").read_text())
    state["request"]["scan"][0] = str(scan)
    (out / "brain/task.json").write_text(json.dumps(state))
    assert statuses([scan], out, slim=True, seed=1) == ["failed"]
    assert statuses([scan], out, slim=True) == ["done"]


@pytest.mark.parametrize("files", [("a.hdr", "a.img"), ("a.mhd", "a.raw"), ("a", "a/2/1.dcm")])
def test_a_scan_is_known_by_all_its_files(fits, tmp_path, files):
    scan, other = (tmp_path / name for name in files)
    other.parent.mkdir(parents=True, exist_ok=True)
    scan.touch()
    for content, count in (("one", 1), ("one", 1), ("two", 2)):
        other.write_text(content)
        os.utime(other, (len(content) + ord(content[0]),) * 2)
        statuses([scan], tmp_path / "out")
        assert len(fits) == count


@pytest.mark.parametrize("count", [20, *slow(5000)])
def test_a_rerun_reads_only_the_scans_whose_size_or_date_changed(
    fits, tmp_path, monkeypatch, count
):
    scans, read, sha256 = [tmp_path / f"{n}.nii" for n in range(count)], [], fingerprints.sha256
    for scan in scans:
        scan.write_text(scan.name)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    statuses(scans, tmp_path / "out")
    monkeypatch.setattr(fingerprints, "sha256", lambda path: read.append(path) or sha256(path))
    os.utime(scans[3], (1, 1))
    for _ in range(2):
        assert statuses(scans, tmp_path / "out") == ["done"] * count
    assert (read, fits) == ([scans[3]], scans)


def test_an_array_that_overwrites_has_one_last_writer_and_a_lone_row_writes_itself(
    fits, group, tmp_path
):
    scans, out, writers = [tmp_path / f"{n}.nii" for n in range(55)], tmp_path / "out", []
    gmrfseg.batch(scans, output=out)
    for row in [*range(1, 56), 7, 8, *range(1, 56)]:
        before = (out / "group.tsv").read_text()
        gmrfseg.batch(scans, output=out, task=row, overwrite=True)
        writers += [row] * ((out / "group.tsv").read_text() != before)
    assert writers == [1, 55, 7, 8, 1, 55]
    assert [int(row["lesion_ml"]) for row in group(out).values()] == [
        *range(len(fits) - 54, len(fits) + 1)
    ]


@pytest.mark.parametrize("name", ["group.tsv", "index.html", "s2/task.json", "s2/mask.nii.gz"])
def test_a_batch_into_the_studys_own_folder_stops_at_a_users_file(fits, command, tmp_path, name):
    for subject in ("s1", "s2"):
        (tmp_path / subject).mkdir()
        (tmp_path / subject / "t1.nii").touch()
    (tmp_path / "m.tsv").write_text("name\tscan\ns1\ts1/t1.nii\ns2\ts2/t1.nii\n")
    (tmp_path / name).write_text('{"error": "made with gmrfseg"}')
    run = command("batch", "m.tsv", "-o", ".")
    assert (run.exit_code, Path(name).name in run.stderr, fits) == (2, True, [])
    (tmp_path / name).unlink()
    assert command("batch", "m.tsv", "-o", ".").exit_code == 0
