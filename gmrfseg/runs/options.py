"""The options that several pipelines take."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from gmrfseg.base.errors import InputError
from gmrfseg.base.kinds import File, Files, Number, Switch, Text, WholeOrAuto
from gmrfseg.base.limits import MAX_CLASSES
from gmrfseg.base.options import Options, option

if TYPE_CHECKING:
    from gmrfseg.io.read import Source
    from gmrfseg.io.scan import Scan

#: The sets of files that ``export`` can write.
Layout = Literal["gmrfseg", "fast"]

#: With calibrated probabilities, Dice peaks at a threshold of half that Dice (Lipton et al. 2014).
LESION_THRESHOLD = 0.3


@dataclass(frozen=True, kw_only=True)
class GridOptions(Options):
    resample: bool = option(
        Switch(), "Resample images that lie on another grid than the scan.", default=False
    )


@dataclass(frozen=True, kw_only=True)
class FitOptions(GridOptions):
    """A pipeline whose options extend these is one that ``fit`` can run."""

    mask: "Source | None" = option(
        File(), "Analyse the voxels that are non-zero here.", shown_default="the scan's foreground"
    )
    series: str | int | None = option(
        Text(),
        "In a DICOM folder: the series' number, description or UID.",
        metavar="ID",
        is_setting=False,
    )

    def call_for(self, scan: "Scan") -> bool:
        """Whether these options and this scan make ``--pipeline auto`` pick their pipeline."""
        return False

    def takes(self, name: str) -> bool:
        """Whether one of these options has any effect, given the others."""
        return True


@dataclass(frozen=True, kw_only=True)
class ChannelOptions(FitOptions):
    channels: "Sequence[Source]" = option(
        Files(), "Another image of the subject; repeatable.", default=(), flags=("--channel",)
    )


@dataclass(frozen=True, kw_only=True)
class ClassOptions(FitOptions):
    classes: int | Literal["auto"] | None = option(
        WholeOrAuto(2, MAX_CLASSES),
        "The number of classes, counting any class of noise.",
        shown_default="3; for dynamic PET, auto",
        flags=("-k", "--classes"),
    )

    @property
    def class_count(self) -> int | None:
        """The number of classes, if the user gave one."""
        return None if self.classes == "auto" else self.classes


@dataclass(frozen=True, kw_only=True)
class BrainOptions(FitOptions):
    extract_brain: bool = option(Switch(), "Find the brain in a whole head.", default=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mask is not None and self.extract_brain:
            raise InputError(
                "--mask and --extract-brain both set the mask; leave out one of the two."
            )


@dataclass(frozen=True, kw_only=True)
class TemplateOptions(FitOptions):
    template_space: bool = option(
        Switch(), "Also write maps on the template's grid, for regress.", default=False
    )


@dataclass(frozen=True, kw_only=True)
class LesionModelOptions(FitOptions):
    model: str | os.PathLike[str] | None = option(
        File(image=False), "A lesion model from gmrfseg train.", shown_default="built in"
    )
    threshold: float | None = option(
        Number(0.001, 0.999),
        "The probability above which a voxel is lesion.",
        metavar="P",
        shown_default=f"{LESION_THRESHOLD:g}",
        is_setting=False,
    )
