"""The options of the potts pipeline."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from gmrfseg.base.errors import InputError
from gmrfseg.base.kinds import Choice, NamedFiles, Number, Switch
from gmrfseg.base.options import option
from gmrfseg.inference.potts.options import BetaOptions
from gmrfseg.runs.options import BrainOptions, ChannelOptions, ClassOptions

if TYPE_CHECKING:
    from gmrfseg.io.read import Source

Contrast = Literal["t1", "t2", "pd", "flair"]

#: The default correlation length of the bias field, in mm.
BIAS_SMOOTHNESS = 50.0


@dataclass(frozen=True, kw_only=True)
class PottsOptions(BetaOptions, BrainOptions, ClassOptions, ChannelOptions):
    bias: bool = option(Switch(), "Fit no bias field.", default=True)
    bias_smoothness: float | None = option(
        Number(0.001),
        "The bias field's correlation length.",
        metavar="MM",
        shown_default=f"{BIAS_SMOOTHNESS:g}",
    )
    pv: bool = option(Switch(), "No partial volume: each voxel holds one class.", default=True)
    contrast: Contrast | None = option(
        Choice(Contrast), "Names the classes CSF, GM and WM.", shown_default="from a BIDS suffix"
    )
    priors: "Mapping[str, Source] | None" = option(
        NamedFiles(), "A class's prior probability map; repeatable.", flags=("--prior",)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bias_smoothness and not self.bias:
            raise InputError("--no-bias leaves no field to smooth; leave out --bias-smoothness.")
        if self.classes == "auto" and (self.priors or self.contrast):
            raise InputError("--contrast and --prior name the classes; leave out -k auto.")
