"""The labelled MS patients and some simulated people, as a manifest.

As a script, it rebuilds the built-in lesion model.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel as nib

import gmrfseg
from benchmarks.harness import DATA
from benchmarks.simulated_flairs import read_head, simulated_flair
from gmrfseg.io.write import write_table
from gmrfseg.pipelines.lesion.classifier import BUILT_IN

SITES = {"Tabriz": DATA / "ms_tabriz", "Ljubljana": DATA / "ms_ljubljana"}

#: For each head, its slices in mm, how much disease it has, and how vivid its tracts are.
SIMULATED = {6: (1, 0.1), 7: (3, 0.1), 9: (7, 0.1), 10: (1, 0.4), 12: (5, 0.4)}
SIMULATED |= {13: (1, 0, 0.9), 14: (1, 0, 0.9), 15: (5, 0, 0.9), 16: (1, 0, 0.9), 17: (3, 0, 0.9)}

#: How the built-in model is trained.
OPTIONS = {"symmetric": True, "augment": 1}
CREDIT = (
    "Of the scans, 10 are simulated. The others are of MS patients of two hospitals, with their "
    "raters' outlines: Ljubljana (Lesjak et al. 2018, doi:10.1007/s12021-017-9348-7; see NOTICE) "
    "and Tabriz (Bashiri Bawil et al., MS3SEG, doi:10.6084/m9.figshare.30393475, CC BY 4.0). That "
    "is few: check the overlays, or train on scans of your own."
)


def write_manifest(folder: Path) -> Path:
    rows = [
        {name: _if_there(patient / f"{name}.nii.gz") for name in ("flair", "lesion", "t1")}
        | {"site": site}
        for site, home in SITES.items()
        for patient in sorted(home.glob("patient*"))
    ]
    for number, kind in SIMULATED.items():
        (home := folder / f"simulated{number:02}").mkdir()
        images = simulated_flair(read_head(f"head{number:02}"), 200 + number, *kind)
        paths = {name: home / f"{name}.nii" for name in ("flair", "lesion")}
        for image, path in zip(images, paths.values(), strict=True):
            nib.save(image, path)
        rows.append(paths | {"t1": "n/a", "site": "simulated"})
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
