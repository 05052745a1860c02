"""Real processes, stopped by signals and by full disks, and resumed."""

import errno
import fcntl
import os
import resource
import signal
import subprocess
import sys
import time

import nibabel as nib
import numpy as np
import pytest

import gmrfseg
from gmrfseg.base.errors import Interrupted
from gmrfseg.io import lock
from gmrfseg.io.folder import RECORD
from gmrfseg.pipelines.lesion.classifier import read_classifier
from gmrfseg.runs import store
from tests.flairs import flair_phantom
from tests.helpers import quick_fit, slow, warned
from tests.pets import write_pet

#: With a checkpoint after every block of steps, a kill often lands in the middle of a write.
ALWAYS_SAVING = os.environ | {"GMRFSEG_CHECKPOINT_SECONDS": "0"}


def start(*words, **options):
    command = [sys.executable, "-m", "gmrfseg", *map(str, words)]
    return subprocess.Popen(
        command, env=ALWAYS_SAVING, stderr=subprocess.PIPE, text=True, **options
    )


def wait_until(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.005)


def stop_at_random(words, checkpoint, number, rng):
    """Within a twentieth of a second of one of the run's first checkpoints."""

    def stamp():
        return checkpoint.stat().st_mtime_ns if checkpoint.exists() else None

    with start(*words, "--resume") as process:
        for _ in range(rng.integers(2, 4)):
            wait_until(lambda before=stamp(): stamp() != before, process)  # noqa: B008
        time.sleep(rng.uniform(0, 0.05))
        process.send_signal(number)
        messages = process.communicate()[1]
    assert process.returncode == (-number if number == signal.SIGKILL else 128 + number), messages
    assert not store.read_posterior(checkpoint).complete


@pytest.mark.slow
@pytest.mark.parametrize("pipeline", ["potts", *slow("gmm", "lesion", "kinetic")])
def test_killed_runs_resume_to_identical_files(pipeline, scan_file, tmp_path, command):
    if pipeline == "lesion":
        nib.save(flair_phantom(0, voxel_mm=4)["flair"], scan_file)
    scan = write_pet(tmp_path) if pipeline == "kinetic" else scan_file
    words = [
        "fit",
        scan,
        "--pipeline",
        pipeline,
        "--warmup",
        15,
        "--draws",
        300,
        "--threads",
        1,
        "-q",
        "-o",
    ]
    whole, broken, rng = tmp_path / "whole", tmp_path / "broken", np.random.default_rng(0)
    assert command(*words, whole).exit_code == 0
    for number in (signal.SIGKILL, signal.SIGTERM):
        stop_at_random([*words, broken], broken / store.FILE_NAME, number, rng)
    assert command(*words, broken, "--resume").exit_code == 0
    assert sorted(os.listdir(broken)) == sorted(os.listdir(whole))
    for name in set(os.listdir(whole)) - {store.FILE_NAME, RECORD}:
        assert (broken / name).read_bytes() == (whole / name).read_bytes(), name


@pytest.mark.slow
def test_a_killed_training_resumes_and_extends_to_the_same_model(tmp_path, command):
    for name, image in flair_phantom(0, voxel_mm=4).items():
        nib.save(image, tmp_path / f"{name}.nii")
    (tmp_path / "cohort.tsv").write_text("flair\tlesion\nflair.nii\tlesion.nii\n")
    words = [
        "train",
        tmp_path / "cohort.tsv",
        "--symmetric",
        "--warmup",
        15,
        "--chains",
        1,
        "-q",
        "--draws",
    ]
    assert command(*words, 120, "-o", "whole.h5").exit_code == 0
    checkpoint = tmp_path / "broken_checkpoints/model" / store.FILE_NAME
    shorter = [*words, 80, "-o", tmp_path / "broken.h5"]
    stop_at_random(shorter, checkpoint, signal.SIGKILL, np.random.default_rng(0))
    assert "already holds" in command(*shorter).stderr
    assert "seed = 0, not 1" in command(*shorter, "--resume", "--seed", 1).stderr
    assert command(*words, 120, "-o", "broken.h5", "--resume").exit_code == 0
    whole, broken = (read_classifier(tmp_path / f"{name}.h5") for name in ("whole", "broken"))
    assert broken.training == whole.training
    assert np.array_equal(broken.spatial_sd.data, whole.spatial_sd.data)


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU])
def test_a_schedulers_warning_saves_the_chains_and_export_calls_them_partial(
    field, tmp_path, number
):
    def warn(phase, done, planned):
        if phase == "sampling" and done > 12:
            signal.raise_signal(number)

    with pytest.raises(Interrupted) as stop:
        quick_fit(field["scan"], output=tmp_path, draws=500, progress=warn)
    assert (stop.value.signal_number, stop.value.saved) == (number, True)
    assert warned(gmrfseg.export(tmp_path / store.FILE_NAME), "partial")


@pytest.mark.slow
def test_a_full_disk_leaves_the_last_checkpoint(scan_file, tmp_path):
    quick_fit(scan_file, output=tmp_path / "out")
    checkpoint = tmp_path / "out" / store.FILE_NAME
    before = checkpoint.read_bytes()

    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2,) * 2)

    words = ["fit", scan_file, "-o", checkpoint.parent, "--resume", "--warmup", 10, "--draws", 50]
    with start(*words, preexec_fn=small_files) as process:
        messages = process.communicate()[1]
    assert process.returncode == 1, messages
    assert "disk space" in messages
    assert "Traceback" not in messages
    assert checkpoint.read_bytes() == before
    assert [path.name for path in checkpoint.parent.glob(".*")] == [RECORD]


def test_a_folder_in_use_is_refused(scan_file, tmp_path, command):
    with start("fit", scan_file, "-o", tmp_path / "out", "--draws", 10**6) as process:
        try:
            wait_until((tmp_path / "out" / store.FILE_NAME).exists, process)
            runs = [
                command("fit", scan_file, "-o", "out", *flag)
                for flag in ([], ["--resume"], ["--overwrite"])
            ]
        finally:
            process.kill()
    assert all(run.exit_code == 2 and "in use by another run" in run.stderr for run in runs)


@pytest.mark.parametrize("cause", ["another node", "no locks"])
def test_where_a_lock_cannot_tell_the_heartbeat_does(cause, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    path = tmp_path / lock.FILE_NAME
    path.write_bytes(lock._machine() if cause == "no locks" else b"elsewhere")
    if cause == "no locks":
        monkeypatch.setattr(fcntl, "flock", unsupported)
    with pytest.raises(gmrfseg.InputError, match="in use"):
        lock.check_free(tmp_path)
    os.utime(path, (0, 0))
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.001)
    with lock.locked(tmp_path):
        os.utime(path, (0, 0))
        for _ in range(5000):
            if path.stat().st_mtime:
                break
            time.sleep(0.002)
        with pytest.raises(gmrfseg.InputError, match="in use"):
            lock.check_free(tmp_path)
    assert not path.exists()
