import json
import signal
import subprocess
import sys

import nibabel as nib
import numpy as np
import pytest

import gmrfseg
from tests.helpers import image

SHORT = ("--warmup", 5, "--draws", 10)
PROGRAM = [sys.executable, "-m", "gmrfseg"]


def test_simulate_fit_evaluate_export(command, tmp_path):
    assert command("simulate", "potts", "-o", "in", "--shape", "60x50", "--noise", 8).exit_code == 0
    fitted = command("fit", "in/scan.nii.gz", "--mask", "in/mask.nii.gz")
    assert fitted.exit_code == 0
    assert "potts pipeline" in fitted.stderr
    assert "sampling: 40/" in fitted.stderr
    assert "\x1b" not in fitted.output
    assert "scan_gmrfseg/report.html" in fitted.stdout
    assert fitted.stdout.splitlines()[-1].startswith("Converged")

    evaluate = ("evaluate", "scan_gmrfseg", "--truth", "in/labels.nii.gz")
    scores = json.loads(command(*evaluate, "--json").stdout)
    assert scores["mean_dice"] > 0.99
    assert f"{scores['mean_dice']:.4f}" in command(*evaluate).stdout

    export = ("export", "scan_gmrfseg/posterior.h5", "-o", "again")
    assert command(*export).exit_code == 0
    assert (tmp_path / "again/dseg.nii.gz").exists()
    assert command(*export).exit_code == 2


def test_every_option_reaches_the_summary(command, scan_file, tmp_path):
    nib.save(image(np.full((40, 36, 1), 0.3), nib.load(scan_file).affine), "a=b.nii")
    options = "-k 3 --chains 3 --seed 5 --threads 1 --neighbours 8 --beta-max 0.4 --no-pv"
    options += " --bias-smoothness 20 --contrast T2 --beta-method rcoda --prior GM=a=b.nii"
    outcome = command(
        "fit", scan_file, "-o", "out", "--quiet", "--channel", scan_file, *SHORT, *options.split()
    )
    assert (outcome.exit_code, outcome.stdout) == (0, "")
    assert all(line.startswith("Warning: ") for line in outcome.stderr.splitlines())
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["inputs"]["priors"] == {"GM": str(tmp_path / "a=b.nii")}
    assert summary["inputs"]["channels"] == [str(scan_file)]
    assert summary["settings"] == {
        "resample": False,
        "template_space": False,
        "chains": 3,
        "warmup": 5,
        "draws": 10,
        "seed": 5,
        "threads": 1,
        "extract_brain": False,
        "classes": 3,
        "beta": None,
        "beta_method": "rcoda",
        "beta_max": 0.4,
        "outliers_apart": True,
        "neighbours": 8,
        "bias": True,
        "bias_smoothness": 20,
        "pv": False,
        "register": False,
        "contrast": "t2",
        "use_atlas": True,
        "atlas_sha256": None,
    }


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("absent.nii", "absent.nii does not exist"),
        ("cut.nii.gz", "cut.nii.gz is cut off"),
        (".", ". is a folder"),
        ("scan.nii.gz --mask absent.nii", "absent.nii does not exist"),
        ("scan.nii.gz --mask empty.nii", "empty.nii is an empty mask"),
        ("scan.nii.gz --mask elsewhere.nii", "elsewhere.nii lies on another grid"),
        ("scan.nii.gz --channel elsewhere.nii", "elsewhere.nii lies on another grid"),
        ("scan.nii.gz --mask empty.nii --extract-brain", "both set the mask"),
        ("scan.nii.gz --neighbours 6", "2D lattice"),
        ("scan.nii.gz -k 1", "--classes is 1"),
        ("scan.nii.gz --draws 0", "--draws is 0"),
        ("scan.nii.gz --threads 0", "--threads is 0"),
        ("scan.nii.gz --beta nan", "--beta is nan"),
        ("scan.nii.gz --beta 1 --beta-max 2", "--beta fixes beta"),
        ("scan.nii.gz --prior empty.nii", "NAME=FILE"),
        ("scan.nii.gz --resume --overwrite", "--resume continues"),
    ],
)
def test_bad_input_gets_one_sentence_and_leaves_nothing(command, scan_file, tmp_path, words, cause):
    scan = nib.load(scan_file)
    (tmp_path / "cut.nii.gz").write_bytes(scan_file.read_bytes()[:2000])
    nib.save(image(np.zeros(scan.shape), scan.affine), "empty.nii")
    nib.save(image(np.ones(scan.shape)), "elsewhere.nii")
    before = set(tmp_path.iterdir())
    outcome = command("fit", *words.split(), "-o", "new/out")
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    (line,) = outcome.stderr.splitlines()
    assert cause in line
    assert set(tmp_path.iterdir()) == before


@pytest.mark.slow
def test_results_are_replaced_only_on_request(command, scan_file):
    assert command("fit", scan_file, *SHORT).exit_code == 0
    refused = command("fit", scan_file, *SHORT)
    assert refused.exit_code == 2
    assert "--overwrite" in refused.stderr
    assert command("fit", scan_file, *SHORT, "--overwrite").exit_code == 0


def test_a_failed_run_exits_with_1_and_no_traceback(command, scan_file, monkeypatch):
    def fail(*arguments, **options):
        raise MemoryError

    monkeypatch.setattr("gmrfseg.runs.run.sample_with_checkpoints", fail)
    outcome = command("fit", scan_file, "--quiet")
    assert outcome.exit_code == 1
    assert outcome.stderr.startswith("Error: The run ran out of memory")


@pytest.mark.slow
def test_one_two_and_five_threads_write_identical_maps(command, tmp_path):
    """The scan spans several chunks, and is large enough for a coarse start."""
    gmrfseg.simulate("brain", output="in", shape=(70, 84, 70))
    maps = []
    for threads in (1, 2, 5):
        command("fit", "in/scan.nii.gz", "-o", threads, "--threads", threads, *SHORT)
        maps.append({f.name: f.read_bytes() for f in (tmp_path / str(threads)).glob("*.nii.gz")})
    assert len(maps[0]) == 9
    assert maps[0] == maps[1] == maps[2]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_exits_with_128_plus_its_number(scan_file, tmp_path, number):
    words = [*PROGRAM, "fit", scan_file, "-o", tmp_path / "out", "--draws", "1000000"]

    def as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        words, stderr=subprocess.PIPE, text=True, preexec_fn=as_in_a_terminal
    ) as process:
        next(line for line in process.stderr if line.startswith("sampling"))
        process.send_signal(number)
        assert "--resume" in process.stderr.read()
    assert process.returncode == 128 + number
    assert gmrfseg.export(tmp_path / "out/posterior.h5").summary["draws"] > 0


def test_help_and_version_import_no_numerical_library():
    for words, expected in [("--version", gmrfseg.__version__), ("fit --help", "potts pipeline")]:
        traced = [sys.executable, "-X", "importtime", *PROGRAM[1:], *words.split()]
        outcome = subprocess.run(traced, capture_output=True, text=True, check=True)
        assert expected in outcome.stdout
        assert "numpy" not in outcome.stderr


def test_the_public_names_all_load():
    assert all(hasattr(gmrfseg, name) for name in gmrfseg.__all__)
    assert not hasattr(gmrfseg, "no_such_name")
