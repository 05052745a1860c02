"""ECAT 7 files, whose headers hold the frame times."""

from pathlib import Path
from typing import Any

import numpy as np
from nibabel import ecat
from nibabel.fileholders import FileHolder

from gmrfseg.io.pet.units import half_life
from gmrfseg.io.pet_record import PetRecord

SUFFIXES = (".v", ".v.gz")

#: The bit of a frame's corrections_applied that says that it is corrected for decay.
_DECAY_CORRECTED = 512

_HEAD_FIRST_SUPINE = 3


def load(path: Path) -> ecat.EcatImage:
    files = {part: FileHolder(str(path)) for part in ("image", "header")}
    image: ecat.EcatImage = ecat.EcatImage.from_file_map(files)
    return image


def is_head_first_supine(image: ecat.EcatImage) -> bool:
    """Only then does nibabel's reading surely point right, forwards and up."""
    header: Any = image.header
    return bool(header["patient_orientation"] == _HEAD_FIRST_SUPINE)


def record(image: ecat.EcatImage) -> PetRecord:
    header: Any = image.header
    order = ecat.get_frame_order(image.get_mlist())
    frames = [image.get_subheaders().subheaders[order[i][0]] for i in sorted(order)]
    unit, isotope = (
        header[key].item().decode("latin-1").partition("\0")[0]
        for key in ("data_units", "isotope_name")
    )
    # Software often leaves both fields blank in a corrected file, so their absence says nothing.
    corrected = any(
        f["corrections_applied"] & _DECAY_CORRECTED or f["decay_corr_fctr"] > 1 for f in frames
    )
    return PetRecord(
        starts=np.array([int(frame["frame_start_time"]) / 1000 for frame in frames]),
        durations=np.array([int(frame["frame_duration"]) / 1000 for frame in frames]),
        surely_seconds=True,
        unit=unit or None,
        half_life=half_life(isotope),
        decay_corrected=corrected or None,
    )
