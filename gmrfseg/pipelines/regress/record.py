"""What a regression stores beside its mask."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gmrfseg.base.parts import Part
from gmrfseg.machine.kernels import Array, Floats


@dataclass(frozen=True)
class RegressSettings(Part):
    """`terms` name the files of the `columns`. The first release controlled no `false_share`.

    `tissue` is the one that the maps of a batch hold. Runs of earlier releases were not `brisk` in
    a large mask, and had no `sign_alone`: each discovery also had to be clear in the posterior.
    """

    formula: str
    family: str
    terms: list[str]
    columns: list[str]
    scans: int
    false_share: float | None = None
    tissue: str | None = None
    brisk: bool = False
    sign_alone: bool = False


@dataclass(frozen=True, eq=False)
class RegressArrays(Part):
    """The design matrix, each spline's covariate, and what `BetweenScans` found.

    Attributes
    ----------
    excess_variance
        For events: some numbers of pooled voxels, and how much more than independent ones they
        vary, (2, numbers).
    rows
        Those of ``rows.tsv``, as JSON.
    """

    design: Array
    spline_values: Array | None = None
    p_values: Floats | None = None
    level_errors: Array | None = None
    shared_variances: Floats | None = None
    excess_variance: Array | None = None
    rows: NDArray[np.uint8] | None = None
