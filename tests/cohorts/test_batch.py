import json
import signal
from importlib import import_module
from pathlib import Path

import nibabel as nib
import pytest

import gmrfseg
from gmrfseg.cohorts import workers
from gmrfseg.cohorts.group import write_group
from gmrfseg.cohorts.manifest import tasks_of
from gmrfseg.cohorts.task import read_json
from gmrfseg.io.folder import RECORD
from gmrfseg.runs import store
from tests.helpers import data
from tests.pets import write_pet
from tests.runs.test_stopping import start, wait_until

SHORT = ["--warmup", 5, "--draws", 10]


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.slow
def test_a_batch_shares_its_threads_survives_a_bad_scan_and_skips_what_is_done(
    scans, command, group, tmp_path
):
    (tmp_path / "bad.nii").write_text("no image")
    words = [
        "batch",
        "bad.nii",
        *scans,
        "-o",
        "out",
        "--jobs",
        2,
        "--threads",
        4,
        "--no-pv",
        *SHORT,
    ]
    first = command(*words)
    assert first.exit_code == 1
    assert "bad failed: " in first.stderr
    rows, out = group(tmp_path / "out"), tmp_path / "out"
    assert {name: row["status"] for name, row in rows.items()} == {
        "bad": "failed", "a_t1": "done", "b_t1": "done", "'=<b>odd #1": "done",
    }  # fmt: skip
    assert summary(out / "a_t1")["settings"]["threads"] == 2
    alone = gmrfseg.fit(scans[1], warmup=5, draws=10, pv=False)
    assert (data(out / "b_t1/probseg.nii.gz") == data(alone.probseg)).all()
    assert float(rows["b_t1"]["class2_ml"]) == pytest.approx(alone.volumes[1]["volume_ml"])
    page = (out / "index.html").read_text()
    assert "<b>" not in page
    assert 'href="%3D%3Cb%3Eodd%20%231/report.html"' in page

    stamp = (out / "a_t1" / store.FILE_NAME).stat().st_mtime_ns
    scans[0].with_name("copy.nii").write_bytes(scans[0].read_bytes())
    scans[0].with_name("copy.nii").replace(tmp_path / "bad.nii")
    second = command(*words)
    assert second.exit_code == 0
    assert "Skipping 3 finished scans" in second.stderr
    assert (out / "a_t1" / store.FILE_NAME).stat().st_mtime_ns == stamp

    scans[0].write_bytes(scans[1].read_bytes())
    assert "other images" in command(*words).stderr
    assert command(*words, "--overwrite", "--task", 2).exit_code == 0
    assert group(out)["a_t1"]["class2_ml"] == rows["b_t1"]["class2_ml"]


@pytest.mark.slow
def test_a_manifest_gives_each_row_its_files_and_task_runs_one(field, command, group, tmp_path):
    for name, image in field.items():
        nib.save(image, tmp_path / f"{name}.nii")
    pet = write_pet(tmp_path)
    (tmp_path / "sub-01_recording-manual_blood.tsv").rename(tmp_path / "arterial.tsv")
    rows = [
        "Subject;Scan;Mask;Channel 1;Blood;Age",
        "../one;scan.nii;mask.nii;labels.nii;;40",
        f"two;{pet.name};;;arterial.tsv;50",
    ]
    (tmp_path / "cohort.csv").write_text("\r\n".join(rows), "utf-16")
    assert command("batch", "cohort.csv", "-o", "out", "--task", 2, *SHORT).exit_code == 0
    assert [row["status"] for row in group(tmp_path / "out").values()] == ["pending", "done"]
    assert summary(tmp_path / "out/two")["inputs"]["blood"] == [str(tmp_path / "arterial.tsv")]
    assert command("batch", "cohort.csv", "-o", "out", *SHORT).exit_code == 0
    inputs = summary(tmp_path / "out/_._one")["inputs"]
    assert (inputs["mask"], inputs["channels"]) == (
        str(tmp_path / "mask.nii"),
        [str(tmp_path / "labels.nii")],
    )


def test_no_two_scans_share_a_folder():
    paths = [
        "x/a/t1.nii",
        "x/b/T1.nii",
        "x/b/t1.nii.gz",
        "x/b/t1.mgz",
        "a_t1.nii",
        "slurm.nii",
        "x/a/t1.nii",
    ]
    names = [task.name for task in tasks_of([Path(p) for p in paths], Path("out"), {}, False)]
    assert names == ["a_t1", "b_T1", "b_t1-2", "b_t1-3", "a_t1-2", "slurm-2"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--beta", -1], "--beta is -1"),
        (["--task", 4], "from 1 to 3"),
        (["--jobs", 0], "--jobs is 0"),
        (["--partition", "a"], "add --slurm"),
        (["--slurm", "--partition", "a\n#SBATCH"], "give a name"),
        (["--slurm", "--time", "soon"], "--time is"),
        (["cohort.tsv"], "give it alone"),
    ],
)
def test_bad_options_are_refused_once_and_leave_nothing(scans, command, words, cause):
    run = command("batch", *scans, "-o", "out", *words)
    assert (run.exit_code, run.stderr.count(cause)) == (2, 1)
    assert not Path("out").exists()


def test_someone_elses_index_is_not_replaced(scans, command):
    Path("index.html").write_text("mine")
    assert "already holds index.html" in command("batch", scans[2], "-o", ".").stderr


@pytest.mark.slow
def test_a_worker_that_dies_costs_only_its_own_scan(scans, tmp_path, monkeypatch):
    dying = "import gmrfseg.cohorts.task as t, os; run = t.Task.run; "
    dying += (
        "t.Task.run = lambda s, n: os.kill(os.getpid(), 9) if s.name == 'a_t1' else run(s, n); "
    )
    monkeypatch.setattr(workers, "_COMMAND", dying + workers._COMMAND)
    rows = gmrfseg.batch(scans, output=tmp_path / "out", options={"warmup": 1, "draws": 5})
    assert [row["status"] for row in rows] == ["failed", "done", "done"]
    assert "signal 9" in rows[0]["doubts"][0]


@pytest.mark.slow
def test_a_signal_to_the_batch_stops_its_workers_with_their_chains_saved(scans, group, tmp_path):
    out = tmp_path / "out"
    with start(
        "batch", *scans, "-o", out, "--jobs", 2, "--threads", 2, "--draws", 10**6
    ) as process:
        wait_until(lambda: len(list(out.glob(f"*/{store.FILE_NAME}"))) == 2, process)
        process.send_signal(signal.SIGUSR1)
        messages = process.communicate(timeout=60)[1]
    assert process.returncode == 128 + signal.SIGUSR1, messages
    assert {row["status"] for row in group(out).values()} == {"pending"}
    assert {path.name for path in out.glob("*/.*")} == {RECORD}


def test_the_index_puts_doubtful_scans_first(tmp_path):
    tasks = tasks_of([Path(f"scan{i}.nii") for i in range(12)], tmp_path, {}, False)
    bound = "The estimate of beta rests on its prior's bound of 1"
    for i, task in enumerate(tasks[:11]):
        volumes = [100 + i, 900 if i == 5 else 300]
        spread = {"sd": 1, "q025": 0, "q975": 1, "rhat": 1.0, "ess": 99}
        content = {
            "complete": True,
            "pipeline": "potts",
            "classes": ["GM", "WM"],
            "converged": i != 9,
        }
        content["parameters"] = {
            f"volume_ml[{k}]": {"mean": v} | spread for k, v in enumerate(volumes, 1)
        }
        content["warnings"] = {2: [bound], 7: ["Odd."], 9: ["Odd."]}.get(i, [])
        task.folder.mkdir()
        (task.folder / "summary.json").write_text(json.dumps(content))
    tasks[10].fail("Broken.")
    write_group(tmp_path, tasks)
    page = (tmp_path / "index.html").read_text()
    assert sorted(range(12), key=lambda i: page.index(f">scan{i}<")) == [
        10,
        11,
        9,
        5,
        7,
        0,
        1,
        2,
        3,
        4,
        6,
        8,
    ]


def test_a_task_of_a_large_cohort_leaves_the_table_to_the_last(tmp_path, group, monkeypatch):
    scans, out, reads = [tmp_path / f"{n}.nii" for n in range(60)], tmp_path / "out", []
    batch = import_module("gmrfseg.cohorts.batch")
    monkeypatch.setattr(batch, "run_tasks", lambda tasks, *_: tasks[0].fail("It is no scan."))
    monkeypatch.setattr("gmrfseg.cohorts.task.read_json", lambda p: reads.append(p) or read_json(p))
    counts = []
    for row in range(1, 61):
        reads.clear()
        assert [each["name"] for each in gmrfseg.batch(scans, output=out, task=row)] == [
            str(row - 1)
        ]
        counts.append(len(reads))
    assert max(counts[1:-1]) < 15
    assert {row["status"] for row in group(out).values()} == {"failed"}
