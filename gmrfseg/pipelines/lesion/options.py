"""The options of the lesion pipeline, and of its training."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gmrfseg.base.errors import InputError
from gmrfseg.base.kinds import Switch, Text, Whole
from gmrfseg.base.options import Options, option
from gmrfseg.runs.options import BrainOptions, ChannelOptions, LesionModelOptions, TemplateOptions

if TYPE_CHECKING:
    from gmrfseg.io.scan import Scan


@dataclass(frozen=True, kw_only=True)
class LesionOptions(BrainOptions, TemplateOptions, ChannelOptions, LesionModelOptions):
    def call_for(self, scan: "Scan") -> bool:
        return self.model is not None


@dataclass(frozen=True, kw_only=True)
class TrainingOptions(Options):
    symmetric: bool = option(Switch(), "One spatial effect for both hemispheres.", default=False)
    spatial: bool = option(Switch(), "Fit no spatial effect.", default=True)
    augment: int = option(
        Whole(0, 100), "Add N copies of each scan, as from other scanners.", default=0
    )
    cross_validate: bool = option(
        Switch(),
        "Score each scan under a model that never saw it.",
        default=False,
        is_setting=False,
    )
    description: str = option(
        Text(), "A sentence on the data, shown in every report.", default="", is_setting=False
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.symmetric and not self.spatial:
            raise InputError("--no-spatial leaves no effect to mirror; leave out --symmetric.")
