"""The Ljubljana patients as a manifest. Run as a script, it rebuilds the built-in lesion model."""

from pathlib import Path
from tempfile import TemporaryDirectory

import gmrfseg
from benchmarks.harness import DATA
from gmrfseg.io.write import write_table
from gmrfseg.pipelines.lesion.classifier import BUILT_IN

FOLDER = DATA / "ms_ljubljana"
PATIENTS = ("patient07", "patient19", "patient26")

#: How the built-in model is trained.
OPTIONS = {"symmetric": True, "augment": 7}
CREDIT = (
    "They are MS patients of one hospital (Lesjak et al. 2018, doi:10.1007/s12021-017-9348-7, "
    "CC-BY). That is very few: check the overlays, or train on scans of your own."
)


def write_manifest(folder: Path, t1: bool = False) -> Path:
    rows = [
        {name: FOLDER / patient / f"{name}.nii.gz" for name in ("flair", "lesion", "t1")[: 2 + t1]}
        for patient in PATIENTS
    ]
    masks = [p for p in sorted(FOLDER.glob("masks/*.nii.gz")) if not p.name.startswith(PATIENTS)]
    rows += [dict.fromkeys(rows[0], "n/a") | {"lesion": mask} for mask in masks]
    write_table(folder / "manifest.tsv", rows)
    return folder / "manifest.tsv"


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        manifest = write_manifest(Path(scratch))
        gmrfseg.train(manifest, output=BUILT_IN, description=CREDIT, overwrite=True, **OPTIONS)
