"""The sets of files that a run can leave: all, the slim one, and FAST's."""

import shlex

import nibabel as nib
import numpy as np
import pytest

import gmrfseg
from gmrfseg.io.colour_tables import write_colour_tables
from gmrfseg.io.folder import OutputFolder
from tests.helpers import QUICK, data, like, outputs_in, quick_fit

FAST = ["bias", "pve_0", "pve_1", "pve_2", "pveseg", "restore", "seg"]


def names(folder):
    return sorted(outputs_in(folder))


@pytest.mark.parametrize("contrast", ["t1", "t2"])
def test_fasts_files_have_csf_first_in_any_contrast(brain, command, tmp_path, contrast):
    values, truth = data(brain["scan"]), data(brain["labels"])
    values = values if contrast == "t1" else np.where(truth > 0, 200 - values, 0)
    nib.save(like(brain["scan"], values), tmp_path / "sub.01.nii.gz")
    quick_fit("sub.01.nii.gz", contrast=contrast, output="run")
    assert command("export", "run/posterior.h5", "--layout", "fast", "-o", "fast").exit_code == 0
    assert names(tmp_path / "fast") == [f"sub.01_{name}.nii.gz" for name in FAST]
    maps = {name: data(f"fast/sub.01_{name}.nii.gz") for name in FAST}
    assert {each.shape for each in maps.values()} == {values.shape}
    fractions, inside = np.array([maps[f"pve_{k}"] for k in range(3)]), maps["seg"] > 0
    assert np.allclose(fractions.sum(axis=0), inside, atol=1e-5)
    for labels in (maps["seg"], maps["pveseg"], fractions.argmax(axis=0) + 1):
        assert (labels == truth)[inside].mean() > 0.9
    assert np.allclose((maps["restore"] * maps["bias"])[inside], values[inside], rtol=1e-5)
    again = command("export", "run/posterior.h5", "--layout", "fast", "-o", "fast")
    assert (again.exit_code, "--overwrite" in again.stderr) == (2, True)


def test_fasts_files_are_all_there_whatever_was_modelled(field, tmp_path):
    quick_fit(field["scan"], bias=False, pv=False, output=tmp_path)
    gmrfseg.export(tmp_path / "posterior.h5", layout="fast", basename="a")
    assert (data(tmp_path / "a_bias.nii.gz") == 1).all()
    assert np.array_equal(
        data(tmp_path / "a_pve_1.nii.gz"), data(tmp_path / "probseg.nii.gz")[..., 1]
    )
    with pytest.raises(gmrfseg.InputError, match="plain name"):
        gmrfseg.export(tmp_path / "posterior.h5", layout="fast", basename="../a")


def test_a_slim_run_keeps_its_tables_labels_and_report(scan_file, tmp_path):
    out, options = tmp_path / "out", {"draws": QUICK["draws"], "slim": True}
    (row,) = gmrfseg.batch([scan_file], output=out, options=options)
    assert names(out / "scan") == [
        *("dseg.nii.gz", "dseg.tsv", "dseg_freeview.txt", "dseg_itksnap.txt", "mask.nii.gz"),
        *("report.html", "summary.json", "task.json", "thumbnail.png", "volumes.tsv"),
    ]
    assert gmrfseg.batch([scan_file], output=out, options=options) == [row]
    with pytest.raises(gmrfseg.InputError, match="after --slim"):
        gmrfseg.fit(scan_file, output=out / "scan", resume=True)
    with pytest.raises(gmrfseg.InputError, match="without --slim"):
        gmrfseg.evaluate(out / "scan", truth=out / "scan/dseg.nii.gz")


def test_any_name_stays_one_entry_of_a_colour_table(tmp_path):
    with OutputFolder(tmp_path, "run").held() as folder:
        write_colour_tables(
            folder, "a", [{"index": 7, "name": 'left "x"\n9 y', "color": "#00ff10"}]
        )
    snap, freeview = (
        (tmp_path / f"a_{viewer}.txt").read_text().splitlines()[2:]
        for viewer in ("itksnap", "freeview")
    )
    assert [shlex.split(line) for line in snap] == [
        [*["7", "0", "255", "16", "1", "1", "1"], "left 'x' 9 y"]
    ]
    assert freeview == ["7 left-'x'-9-y 0 255 16 0"]
