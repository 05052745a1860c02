"""Headers that claim too much, each refused by a process that may use little memory and time."""

import gzip
import resource
import struct
import subprocess
import sys
import zlib

import nibabel as nib
import numpy as np
import pydicom
import pytest

from gmrfseg import InputError
from gmrfseg.io import table
from gmrfseg.machine import memory
from tests.helpers import quick_fit
from tests.writers import dicom

MEMORY_CAP, SECONDS_CAP = 3 * 2**30, 30


def nifti(folder, side):
    header = nib.Nifti1Header()
    header.set_data_shape((side,) * 3)
    (folder / "big.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(10**4)))
    return "big.nii.gz"


def nrrd(folder, side):
    text = f"NRRD0004\ntype: uchar\ndimension: 3\nsizes: {side} {side} {side}\nencoding: raw\n\n123"
    (folder / "big.nrrd").write_text(text)
    return "big.nrrd"


def mha(folder, side):
    text = f"NDims = 3\nDimSize = {side} {side} {side}\nElementType = MET_UCHAR\n"
    (folder / "big.mha").write_text(text + "ElementDataFile = LOCAL\n123")
    return "big.mha"


def png(folder, side):
    size = struct.pack(">IIBBBBB", int(side**1.5), int(side**1.5), 8, 0, 0, 0, 0)
    chunks = [b"IHDR" + size, b"IDAT" + zlib.compress(bytes(99)), b"IEND"]
    packed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    (folder / "big.png").write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(packed))
    return "big.png"


def packed_dicom(folder, side):
    file = pydicom.dcmread(next(dicom(np.ones((4, 4, 1)), np.eye(4), folder).iterdir()))
    file.compress(pydicom.uid.RLELossless)
    file.Rows = file.Columns = file.NumberOfFrames = side
    file.save_as(folder / "big.dcm")
    return "big.dcm"


def limited():
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    resource.setrlimit(resource.RLIMIT_CPU, (SECONDS_CAP, SECONDS_CAP))


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the cap")
@pytest.mark.parametrize("write", [nifti, nrrd, mha, png, packed_dicom])
@pytest.mark.parametrize(("side", "words"), [(900, "GB of memory"), (3000, "claims the shape")])
def test_a_huge_claim_is_refused_from_the_header(write, side, words, tmp_path):
    command = [sys.executable, "-m", "gmrfseg", "fit", write(tmp_path, side)]
    run = subprocess.run(command, cwd=tmp_path, preexec_fn=limited, capture_output=True, text=True)
    assert run.returncode == 2, run.stderr
    assert words in run.stderr


@pytest.mark.parametrize("name", ["memory.max", "memory/memory.limit_in_bytes"])
def test_the_cgroup_and_slurm_limit_the_memory(name, tmp_path, monkeypatch):
    (tmp_path / "memory").mkdir()
    (tmp_path / name).write_text("max\n")
    assert memory.free_memory(tmp_path) > 1e6
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1")
    assert memory.free_memory(tmp_path) == 0
    monkeypatch.delenv("SLURM_MEM_PER_NODE")
    (tmp_path / name).write_text("1000000\n")
    assert memory.free_memory(tmp_path) == 0


def test_a_run_that_cannot_fit_is_refused_before_it_writes(brain, monkeypatch, tmp_path):
    monkeypatch.setattr(memory, "free_memory", lambda: 2e6)
    with pytest.raises(InputError, match=r"Sampling needs at least .* fewer chains"):
        quick_fit(brain["scan"], chains=8, output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_table_over_the_limit_is_refused(tmp_path):
    with (tmp_path / "big.tsv").open("wb") as file:
        file.truncate(table.MAX_TABLE_BYTES + 1)
    with pytest.raises(InputError, match=r"is over \d+ MB"):
        table.read_table(tmp_path / "big.tsv", ["time"])
