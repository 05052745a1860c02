"""The options of the potts pipeline."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, Self

from gmrfseg.base.errors import InputError
from gmrfseg.base.kinds import Choice, File, NamedFiles, Number, Switch
from gmrfseg.base.options import option
from gmrfseg.inference.potts.options import WITH_PRIOR_MAPS, BetaOptions
from gmrfseg.runs.options import (
    BrainOptions,
    ChannelOptions,
    ClassOptions,
    LesionModelOptions,
    TemplateOptions,
)

if TYPE_CHECKING:
    from gmrfseg.io.read import Source

Contrast = Literal["t1", "t2", "pd", "flair"]

#: The default correlation length of the bias field, in mm.
BIAS_SMOOTHNESS = 50.0


@dataclass(frozen=True, kw_only=True)
class PottsOptions(
    BetaOptions, BrainOptions, TemplateOptions, ClassOptions, ChannelOptions, LesionModelOptions
):
    bias: bool = option(Switch(), "Fit no bias field.", default=True)
    bias_smoothness: float | None = option(
        Number(0.001),
        "The bias field's correlation length.",
        metavar="MM",
        shown_default=f"{BIAS_SMOOTHNESS:g}",
    )
    pv: bool = option(Switch(), "No partial volume: each voxel holds one class.", default=True)
    contrast: Contrast | None = option(
        Choice(Contrast), "Names the classes CSF, GM and WM.", shown_default="recognised"
    )
    priors: "Mapping[str, Source] | None" = option(
        NamedFiles(), "A class's prior probability map; repeatable.", flags=("--prior",)
    )
    lesions: "Source | None" = option(File(), "A mask of lesions, which count as white matter.")
    flair: "Source | None" = option(
        File(), "A FLAIR of the subject, whose lesions are found and count as white matter."
    )
    register: bool = option(
        Switch(),
        "Register each --channel to the scan: it moved, or has another grid.",
        default=False,
    )
    atlas: str | os.PathLike[str] | None = option(
        File(image=False), "An atlas from gmrfseg atlas.", shown_default="built in, for a brain"
    )
    use_atlas: bool = option(
        Switch(),
        "Use intensities alone: recognise no brain, and use no atlas.",
        default=True,
        flags=("--no-atlas",),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bias_smoothness and not self.bias:
            raise InputError("--no-bias leaves no field to smooth; leave out --bias-smoothness.")
        if self.register and not self.channels:
            raise InputError("--register moves the images given as --channel; add one.")
        if self.flair is not None and self.lesions is not None:
            raise InputError(
                "--flair and --lesions both give the lesions; leave out one of the two."
            )
        if self.classes == "auto" and (self.priors or self.contrast):
            raise InputError("--contrast and --prior name the classes; leave out -k auto.")
        needs_one = (
            "--template-space" if self.template_space else self.atlas is not None and "--atlas"
        )
        if needs_one and (flag := self.rules_out_an_atlas):
            raise InputError(f"{flag} leaves no place for {needs_one}; leave out one of the two.")

    def takes(self, name: str) -> bool:
        return self.flair is not None or name not in ("model", "threshold")

    @property
    def rules_out_an_atlas(self) -> str | None:
        """The first flag that an atlas would overrule."""
        flags = {
            "--no-atlas": not self.use_atlas,
            "--classes": self.classes is not None,
            "--prior": bool(self.priors),
            f"--beta-method {self.beta_method}": self.beta_method not in (None, *WITH_PRIOR_MAPS),
        }
        return next((flag for flag, given in flags.items() if given), None)

    def continuing(self, settings: Mapping[str, Any]) -> Self:
        """A run that began without an atlas, as all did before there was one, goes on without."""
        return self if settings.get("use_atlas") else replace(self, use_atlas=False)
