"""The options of ``smooth``."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gmrfseg.base.kinds import File, Number
from gmrfseg.base.options import option
from gmrfseg.runs.options import GridOptions

if TYPE_CHECKING:
    from gmrfseg.io.read import Source


@dataclass(frozen=True, kw_only=True)
class SmoothOptions(GridOptions):
    mask: "Source | None" = option(
        File(),
        "Smooth and fill the voxels that are non-zero here.",
        shown_default="all but a constant background",
    )
    noise: float | None = option(
        Number(1e-30, 1e30), "The noise's SD, if known.", metavar="SD", shown_default="estimated"
    )
