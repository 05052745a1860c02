"""The labelled MS patients as a manifest. As a script, it rebuilds the built-in lesion model."""

from pathlib import Path
from tempfile import TemporaryDirectory

import gmrfseg
from benchmarks.harness import DATA
from gmrfseg.io.write import write_table
from gmrfseg.pipelines.lesion.classifier import BUILT_IN

SITES = {"Tabriz": DATA / "ms_tabriz", "Ljubljana": DATA / "ms_ljubljana"}

#: How the built-in model is trained.
OPTIONS = {"symmetric": True, "augment": 3}
CREDIT = (
    "They are MS patients of two hospitals, with their raters' outlines: Ljubljana (Lesjak et al. "
    "2018, doi:10.1007/s12021-017-9348-7; see NOTICE) and Tabriz (Bashiri Bawil et al., MS3SEG, "
    "doi:10.6084/m9.figshare.30393475, CC BY 4.0). That is few: check the overlays, or train on "
    "scans of your own."
)


def write_manifest(folder: Path) -> Path:
    rows = [
        {name: _if_there(patient / f"{name}.nii.gz") for name in ("flair", "lesion", "t1")}
        | {"site": site}
        for site, home in SITES.items()
        for patient in sorted(home.glob("patient*"))
    ]
    with_scans = tuple(patient.name for patient in SITES["Ljubljana"].glob("patient*"))
    rows += [
        {"flair": "n/a", "lesion": mask, "t1": "n/a", "site": "Ljubljana"}
        for mask in sorted(SITES["Ljubljana"].glob("masks/*.nii.gz"))
        if not mask.name.startswith(with_scans)
    ]
    write_table(folder / "manifest.tsv", rows)
    return folder / "manifest.tsv"


def _if_there(path: Path) -> Path | str:
    return path if path.exists() else "n/a"


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        manifest, model = write_manifest(Path(scratch)), Path(scratch) / "model.h5"
        gmrfseg.train(manifest, output=model, description=CREDIT, **OPTIONS)
        BUILT_IN.write_bytes(model.read_bytes())
