"""What a regression stores beside its mask."""

from dataclasses import dataclass

from gmrfseg.base.parts import Part
from gmrfseg.machine.kernels import Array, Floats


@dataclass(frozen=True)
class RegressSettings(Part):
    """`terms` name the files of the `columns`. The first release controlled no `false_share`."""

    formula: str
    family: str
    terms: list[str]
    columns: list[str]
    scans: int
    false_share: float | None = None


@dataclass(frozen=True, eq=False)
class RegressArrays(Part):
    """The design matrix, each spline's covariate, and what `BetweenScans` found.

    Attributes
    ----------
    excess_variance
        For events: some numbers of pooled voxels, and how much more than independent ones they
        vary, (2, numbers).
    """

    design: Array
    spline_values: Array | None = None
    p_values: Floats | None = None
    level_errors: Array | None = None
    shared_variances: Floats | None = None
    excess_variance: Array | None = None
