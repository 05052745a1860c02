"""The options of ``regress``."""

from dataclasses import MISSING, dataclass
from typing import TYPE_CHECKING, Literal

from gmrfseg.base.errors import InputError
from gmrfseg.base.kinds import Choice, File, Switch, Text
from gmrfseg.base.options import option
from gmrfseg.runs.options import GridOptions

if TYPE_CHECKING:
    from gmrfseg.io.read import Source

FamilyName = Literal["gaussian", "binomial", "poisson"]


@dataclass(frozen=True, kw_only=True)
class RegressOptions(GridOptions):
    formula: str = option(
        Text(), 'In the columns: "image ~ age + group + age:group".', default=MISSING, metavar="F"
    )
    family: FamilyName = option(
        Choice(FamilyName), "For measurements, for masks, or for counts.", default="gaussian"
    )
    mask: "Source | None" = option(
        File(),
        "Analyse the voxels that are non-zero here.",
        shown_default="the tissue, or where images vary",
    )
    time: str | None = option(
        Text(), "Orders repeated scans, whose errors may then correlate.", metavar="COLUMN"
    )
    subject: str | None = option(Text(), "With --time, whose scan each row is.", metavar="COLUMN")

    keep_doubtful: bool = option(
        Switch(), "Of a batch's group.tsv, also take the doubtful scans.", default=False
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.time is not None and self.family != "gaussian":
            raise InputError(f"--family {self.family} has no AR(1) errors; leave out --time.")
        if self.subject is not None and self.time is None:
            raise InputError(
                "--subject groups scans over time; name the column of times with --time."
            )
