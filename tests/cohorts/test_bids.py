import json
import shutil
import subprocess
import sys
from fnmatch import fnmatch
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

import gmrfseg
from tests.flairs import flair_phantom
from tests.helpers import data, dice, image
from tests.pets import write_pet

SHORT = ["--warmup", 5, "--draws", 10]


@pytest.fixture
def dataset(tmp_path, brain):
    """The PET scan inherits its timing from the dataset's root."""
    root = tmp_path / "raw"
    images = {
        "sub-01/anat/sub-01_T1w.nii.gz": brain["scan"],
        "sub-01/anat/sub-01_FLAIR.nii.gz": flair_phantom(0, voxel_mm=4)["flair"],
        "sub-01/anat/sub-01_T2w.nii.gz": brain["scan"],
        "sub-02/ses-a/anat/sub-02_ses-a_run-1_T1w.nii": brain["scan"],
        "sub-03/anat/sub-03_T1w.nii": brain["scan"],
    }
    for name, scan in images.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        nib.save(scan.slicer[:], root / name)
    (root / "sub-01/pet").mkdir()
    write_pet(root / "sub-01/pet")
    (root / "sub-01/pet/sub-01_pet.json").rename(root / "pet.json")
    (root / "dataset_description.json").write_text('{"Name": "raw", "BIDSVersion": "1.10.0"}')
    return root


@pytest.mark.slow
def test_participants_become_derivatives_and_then_a_group(dataset, command, group, tmp_path):
    words, out = ["bids", "raw", "out", "participant", *SHORT], tmp_path / "out"
    run = command(*words, "--participant-label", "01", "sub-02")
    assert run.exit_code == 0, run.stderr
    assert json.loads((out / "dataset_description.json").read_text())["DatasetType"] == "derivative"
    assert not (out / "sub-03").exists()
    assert (out / "sub-02/ses-a/anat/sub-02_ses-a_run-1_label-WM_probseg.nii.gz").exists()
    grey = data(out / "sub-01/anat/sub-01_label-GM_probseg.nii.gz")
    assert np.array_equal(grey, data(out / "runs/sub-01_T1w/probseg.nii.gz")[..., 1])
    assert data(out / "sub-01/anat/sub-01_dseg.nii.gz").max() == 3
    assert data(out / "sub-01/anat/sub-01_desc-lesion_dseg.nii.gz").max() == 1
    sidecar = json.loads((out / "sub-01/pet/sub-01_desc-kinetic_K1.json").read_text())
    assert sidecar["Sources"] == ["bids:raw:sub-01/pet/sub-01_pet.nii.gz"]

    ignored = (out / ".bidsignore").read_text().split()
    for path in out.glob("sub-*/**/sub-*.*"):
        named = path.name.split(".")[0].endswith(("_dseg", "_probseg", "_mask", "_T1w"))
        named &= path.parent.name != "pet"
        assert named != any(fnmatch(path.name, pattern) for pattern in ignored), path.name

    assert "Skipping 3 finished" in command(*words, "--participant_label", "01").stderr
    assert command("bids", "raw", "out", "group").exit_code == 0
    pipelines = [row["pipeline"] for row in group(out).values()]
    assert pipelines == ["potts", "lesion", "kinetic", "potts", "n/a"]


def validate(folder):
    """The codes of the official validator's errors. It needs no network."""
    validator = Path(sys.executable).with_name("bids-validator-deno")
    run = subprocess.run([validator, "--json", folder], capture_output=True, text=True, check=False)
    issues = json.loads(run.stdout)["issues"]["issues"]
    return [(each["code"], each.get("location")) for each in issues if each["severity"] == "error"]


@pytest.mark.slow
def test_a_sessions_lesions_fill_its_t1_and_the_validator_passes(tmp_path):
    raw, out, patient = tmp_path / "raw", tmp_path / "out", flair_phantom(0, voxel_mm=3)
    moved = patient["t1"].affine.copy()
    moved[:3, 3] += [6, -4, 5]
    images = {
        "a/anat/sub-01_ses-a_run-1_T1w": image(data(patient["t1"]), moved),
        "a/anat/sub-01_ses-a_run-1_FLAIR": patient["flair"],
        "b/anat/sub-01_ses-b_run-2_T1w": patient["t1"],
    }
    for name, scan in images.items():
        (path := raw / f"sub-01/ses-{name}.nii.gz").parent.mkdir(parents=True, exist_ok=True)
        nib.save(scan, path)
    (pet := raw / "sub-01/ses-a/pet").mkdir()
    write_pet(pet)
    for path in list(pet.iterdir()):
        path.rename(pet / path.name.replace("sub-01", "sub-01_ses-a"))
    for level in ("participant", "group"):
        rows = gmrfseg.bids(raw, out, level, options={"warmup": 10, "draws": 100})
    assert [row["status"] for row in rows] == ["done"] * 4
    assert ["lesion_ml" in row for row in rows if row["pipeline"] == "potts"] == [True, False]
    lesion = data(patient["lesion"]) > 0
    assert dice(data(out / "runs/sub-01_ses-a_run-1_T1w/flair_lesions.nii.gz") > 0, lesion) > 0.8
    filled = out / "sub-01/ses-a/anat/sub-01_ses-a_run-1_desc-filled_T1w"
    assert np.median(data(f"{filled}.nii.gz")[lesion]) > 1.3 * np.median(
        data(patient["t1"])[lesion]
    )
    assert len(json.loads(filled.with_suffix(".json").read_text())["Sources"]) == 2

    assert validate(out) == []
    anat = out / "sub-01/ses-a/anat"
    for ending in (".nii.gz", ".json", ".tsv"):
        plain, described = (
            anat / f"sub-01_ses-a_run-1_{desc}dseg{ending}" for desc in ("", "desc-tissue_")
        )
        assert plain.read_bytes() == described.read_bytes()
    subprocess.run(["git", "init", "-q", out], check=True)
    listing = [
        "git",
        "-C",
        out,
        "ls-files",
        "--others",
        "--exclude-from",
        out / ".bidsignore",
        anat,
    ]
    seen = [
        Path(line)
        for line in subprocess.check_output(listing, text=True).split()
        if "/." not in line
    ]
    maps = [set(path.name.split(".")[0].split("_")) for path in seen if path.suffix == ".gz"]
    applying = [
        sum(set(path.stem.split("_")) <= each for each in maps)
        for path in seen
        if path.suffix in (".json", ".tsv")
    ]
    assert len(applying) > 10
    assert set(applying) == {1}
    (out / ".bidsignore").unlink()
    assert validate(out)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["raw", "out", "participant", "--participant-label", "9"], "no folder sub-9"),
        (["raw", "raw", "participant"], "another dataset"),
        (["raw/sub-01", "out", "participant"], "no T1w, FLAIR or dynamic PET"),
        (["raw", "out", "participant", "--session-label", "z"], "no folder ses-z"),
        (["raw", "out", "participant", "--modality", "bold"], "give T1w or FLAIR or pet"),
        (["raw", "out", "participant", "--bids-filter-file", "raw/pet.json"], "no entities under"),
        (["raw", "out", "group"], "participant level first"),
        (["raw", "out", "participant", "01"], "put --participant-label"),
    ],
)
def test_bad_usage_is_refused(dataset, command, tmp_path, words, cause):
    run = command("bids", *words)
    assert (run.exit_code, cause in run.stderr) == (2, True)
    assert not (tmp_path / "out").exists()


NAMES = [
    *(
        "01_ses-a_run-01_T1w",
        "01_ses-a_run-2_T1w",
        "01_ses-a_UNIT1",
        "01_ses-a_FLAIR",
        "01_ses-a_T2w",
    ),
    *("01_ses-b_ce-gad_T1w", "01_ses-b_part-phase_T1w", "02_ses-a_UNIT1", "02_ses-a_pet"),
]


@pytest.mark.parametrize(
    ("choice", "filters", "fitted"),
    [
        ({}, {}, [0, 1, 3, 5, 7]),
        ({"sessions": "b"}, {}, [5]),
        ({"modalities": ["flair"]}, {}, [3]),
        ({}, {"t1w": {"run": 1}, "bold": {"anything": 1}}, [0, 3]),
        ({}, {"t1w": {"ceagent": None, "suffix": "T1w"}, "flair": {"run": "*"}}, [0, 1]),
    ],
)
def test_each_scan_is_fitted_or_has_a_line_that_says_why_not(
    tmp_path, caplog, choice, filters, fitted
):
    for name in NAMES:
        folder = tmp_path / f"raw/sub-{name[:2]}/{name[3:8]}/{'pet' if 'pet' in name else 'anat'}"
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"sub-{name}.nii.gz").touch()
    (tmp_path / "out/runs").mkdir(parents=True)
    (file := tmp_path / "filters.json").write_text(json.dumps(filters))
    with caplog.at_level("INFO", "gmrfseg"):
        rows = gmrfseg.bids(tmp_path / "raw", tmp_path / "out", "group", filter_file=file, **choice)
    assert [row["name"] for row in rows] == [f"sub-{NAMES[n]}" for n in fitted]
    for n, name in enumerate(NAMES):
        assert (f"Skipping sub-{name}.nii.gz: " in caplog.text) == (n not in fitted)


def test_the_specifications_examples_are_indexed(public_data, tmp_path, caplog):
    """They come without images, so each gets an empty T1 and PET. The second has no blood."""
    (tmp_path / "out/runs").mkdir(parents=True)
    fitted = []
    for example in sorted((public_data / "pet_bids_examples").iterdir()):
        raw = tmp_path / example.name
        for sidecar in example.rglob("sub-*.*"):
            (copy := raw / sidecar.relative_to(example)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(sidecar, copy)
        for sidecar in list(raw.rglob("*_pet.json")):
            sidecar.with_suffix(".nii.gz").touch()
            (anat := sidecar.parents[1] / "anat").mkdir()
            (anat / ("_".join(anat.relative_to(raw).parts[:-1]) + "_T1w.nii")).touch()
        rows = gmrfseg.bids(raw, tmp_path / "out", "group")
        fitted.append([row["name"].rpartition("_")[2] for row in rows])
    assert fitted == [["T1w", "pet"], ["T1w"] * 4, ["T1w", "pet"], ["T1w", "pet"]]
    assert caplog.text.count("has no _blood.tsv") == 4


@pytest.mark.parametrize(
    "words",
    [
        "raw out participant --participant-label 01 --session-label 01 02 --nprocs 3",
        "raw out participant --session_label=01 02 --n_cpus 3 --participant_label 01",
        "--participant-label 01 raw out participant --session-label 01 "
        "--session-label 02 --threads 3",
        "--skip_bids_validator --nthreads 3 --participant-label 01 --session-label 01 02 "
        "raw out participant",
        "raw --session-label 01 02 --participant-label 01 out participant "
        "--skip-bids-validation --n-cpus 3",
    ],
)
def test_the_flags_of_bids_apps_each_take_their_own_values(command, monkeypatch, words):
    calls = []
    monkeypatch.setattr(gmrfseg, "bids", lambda *a, **k: calls.append((a, k)) or [], raising=False)
    assert command("bids", *words.split()).exit_code == 0
    ((places, given),) = calls
    assert places == (Path("raw"), Path("out"), "participant")
    assert [given[key] for key in ("participants", "sessions", "threads")] == [
        ["01"],
        ["01", "02"],
        3,
    ]
