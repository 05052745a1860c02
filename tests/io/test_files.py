import os
from pathlib import Path

import pytest

from gmrfseg import InputError
from gmrfseg.io.files import stem
from gmrfseg.io.folder import OutputFolder


@pytest.mark.parametrize(
    ("name", "expected"),
    [("a.nii", "a"), ("A.NII.GZ", "A"), ("v1.2 é.nii.gz", "v1.2 é"), ("plain", "plain")],
)
def test_the_stem_drops_only_the_formats_extension(name, expected):
    assert stem(Path("in.put") / name) == expected


def test_a_folder_that_cannot_be_written_is_refused(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="file is not a folder"):
        OutputFolder(tmp_path / "file" / "out", "test").check([], overwrite=False)
    monkeypatch.setattr(os, "access", lambda *_: False)  # Permissions do not bind root.
    with pytest.raises(InputError, match="cannot be written"):
        OutputFolder(tmp_path / "new" / "out", "test").check([], overwrite=False)


def test_an_input_is_never_overwritten(tmp_path):
    (tmp_path / "mask.nii.gz").touch()
    with pytest.raises(InputError, match="is an input"):
        OutputFolder(tmp_path, "test").check(
            ["mask.nii.gz"], overwrite=True, inputs=[tmp_path / "mask.nii.gz"]
        )
