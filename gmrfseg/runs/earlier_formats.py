"""What formats 1 and 2 of ``posterior.h5`` held in other ways."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmrfseg.anatomy.anatomy import Anatomy
from gmrfseg.anatomy.priors.atlases import BUILT_IN, LEARNED
from gmrfseg.anatomy.priors.maps import GIVEN_MAPS
from gmrfseg.anatomy.structures import Structures
from gmrfseg.anatomy.transform import Transform
from gmrfseg.base.findings import Finding
from gmrfseg.io.grid import Grid


def scattered_anatomy(
    grid: Grid,
    voxels: NDArray[np.uint32],
    stored: Mapping[str, Any],
    inputs: Mapping[str, Any],
    findings: Sequence[Finding],
) -> Anatomy:
    """From the constants and settings that are `stored`. A potts run kept no transform."""
    said = " ".join(each.message for each in findings)
    extracted = stored.get("extract_brain") or "The brain was extracted" in said
    structures, origin = Structures.find(stored), GIVEN_MAPS if inputs.get("priors") else None
    if structures:
        atlas = BUILT_IN if inputs["atlas"] == "built-in" else LEARNED
        origin = replace(atlas, sha256=stored.get("atlas_sha256"))
    is_brain = "intracranial_ml" in stored or "to_template" in stored
    return Anatomy(
        grid,
        voxels,
        "given" if inputs.get("mask") else "extracted" if extracted else "foreground",
        shows="head" if extracted else "brain" if is_brain else "other",
        contrast=stored.get("contrast"),
        to_template=Transform.of(stored["to_template"]) if "to_template" in stored else None,
        intracranial_ml=float(stored["intracranial_ml"]) if "intracranial_ml" in stored else None,
        priors_origin=origin,
        structures=structures and replace(structures, tissues=stored.get("atlas_tissues")),
    )
