"""The options of the kinetic pipeline."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, Self

from gmrfseg.base.errors import InputError
from gmrfseg.base.kinds import Choice, File, Files, Number, Switch, Wholes, Words
from gmrfseg.base.options import option
from gmrfseg.inference.potts.options import BetaOptions
from gmrfseg.runs.options import ClassOptions

if TYPE_CHECKING:
    from gmrfseg.io.read import Source
    from gmrfseg.io.scan import Scan

KineticModel = Literal["1tcm", "2tcm", "2tcm-irr", "srtm"]


@dataclass(frozen=True, kw_only=True)
class KineticOptions(BetaOptions, ClassOptions):
    frames: str | os.PathLike[str] | None = option(
        File(image=False),
        "A table of each frame's start and duration.",
        shown_default="from the sidecar",
    )
    blood: Sequence[str | os.PathLike[str]] = option(
        Files(image=False),
        "A table of time and plasma; repeatable.",
        default=(),
        shown_default="_blood.tsv beside the scan",
    )
    kinetic_model: KineticModel | None = option(
        Choice(KineticModel),
        "One tissue, two, two with no way back, or a reference tissue.",
        shown_default="1tcm; srtm with --reference",
    )
    reference: "Source | None" = option(
        File(), "A reference region, in place of blood.", metavar="MASK"
    )
    reference_curve: str | os.PathLike[str] | None = option(
        File(image=False), "The same as a table, with a row for each frame.", metavar="TABLE"
    )
    blood_pool: "Source | None" = option(
        File(), "Take the input curve from these voxels.", metavar="MASK"
    )
    left_ventricle: "Source | None" = option(
        File(), "Fit spill-over from here; with no blood, the input too.", metavar="MASK"
    )
    right_ventricle: "Source | None" = option(File(), "Fit spill-over from here.", metavar="MASK")
    blood_volume: bool = option(Switch(), "Fit a share of whole blood.", default=False)
    delay: bool = option(Switch(), "Fit a delay of the input.", default=False)
    min_k1: float | None = option(Number(0, 10), "Voxels with a lower K1 are noise.")

    fwhm: float | None = option(
        Number(0, 30),
        "The scanner's blur, as a full width at half maximum. The maps are corrected for it.",
        shown_default="the sidecar's Gaussian filter, or none",
        metavar="MM",
    )
    regions: "Source | None" = option(
        File(), "Write each parameter's mean in each of these regions.", metavar="LABELS"
    )
    reference_region: str | Sequence[str] = option(
        Words(),
        "The reference, by its name or number among --regions; repeatable.",
        default=(),
        metavar="NAME",
    )
    uniform_clusters: bool = option(
        Switch(), "Give all voxels of a cluster the same rates, as in Zhu's model.", default=False
    )
    drop_frames: Sequence[int] = option(
        Wholes(1),
        "Leave out this frame, counted from 1; repeatable.",
        default=(),
        flags=("--drop-frame",),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.has_reference:
            reference = next(flag for flag in self._own_flags() if flag.startswith("--reference"))
            allowed = {
                "--frames",
                "--drop-frame",
                "--fwhm",
                "--regions",
                "--uniform-clusters",
                reference,
            }
            if self.kinetic_model == "srtm":
                allowed.add("--kinetic-model")
            if others := [flag for flag in self._own_flags() if flag not in allowed]:
                raise InputError(
                    f"{reference} runs srtm, which uses no blood; leave out {others[0]}."
                )
        if self.reference_region and self.regions is None:
            raise InputError("--reference-region names one of --regions; give that label map too.")
        if self.uniform_clusters and (self.fwhm or self.regions is not None):
            other = "--fwhm" if self.fwhm else "--regions"
            raise InputError(f"--uniform-clusters has no {other}; leave out one of the two.")
        if self.blood_volume and self.left_ventricle is not None:
            raise InputError(
                "--blood-volume and --left-ventricle add the same curve; leave out one of the two."
            )

    @property
    def has_reference(self) -> bool:
        sources = self.reference, self.reference_curve
        return bool(self.reference_region) or any(each is not None for each in sources)

    def continuing(self, settings: Mapping[str, Any]) -> Self:
        """Before there was a choice, all clusters were uniform."""
        return self if "uniform_clusters" in settings else replace(self, uniform_clusters=True)

    def call_for(self, scan: "Scan") -> bool:
        from gmrfseg.io.pet.timing import has_timing  # It needs NumPy.

        if self.frames is not None or has_timing(scan):
            return True
        # With no timing, this pipeline's refusal says what is missing.
        return bool(self._own_flags()) and scan.data.shape[3] > 1

    def _own_flags(self) -> list[str]:
        """The flags that were given, but for those that other pipelines take too."""
        shared = BetaOptions.declared() | ClassOptions.declared()
        return [each.flag for each in self.given() if each.name not in shared]
