"""Which pipeline runs, and that every option given belongs to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from gmrfseg.errors import InputError
from gmrfseg.io.read import Source
from gmrfseg.io.scan import Scan
from gmrfseg.mcmc.model import Model
from gmrfseg.mcmc.posterior import Study
from gmrfseg.prepare.subject import load_subject
from gmrfseg.settings import GmmSettings, LesionSettings, Pipeline, PottsSettings

#: The options of potts that other pipelines share.
_ALSO_TAKEN_BY = {"--classes": ("gmm",), "--extract-brain": ("lesion",)}


@dataclass(frozen=True)
class Request:
    """The options of every pipeline, as given."""

    pipeline: Pipeline
    potts: PottsSettings
    priors: Mapping[str, Source]
    extract_brain: bool
    gmm: GmmSettings
    labels: Source | None
    lesion: LesionSettings

    def options(self) -> dict[str, tuple[str, ...]]:
        """Each flag that was given, with the pipelines that take it."""
        flags = {
            "potts": _changed(self.potts)
            + ["--prior"] * bool(self.priors)
            + ["--extract-brain"] * self.extract_brain,
            "gmm": _changed(self.gmm) + ["--labels"] * (self.labels is not None),
            "lesion": _changed(self.lesion),
        }
        return {
            flag: (owner, *_ALSO_TAKEN_BY.get(flag, ()))
            for owner in reversed(flags)
            for flag in flags[owner]
        }


def choose(request: Request, first: Scan) -> str:
    """The pipeline to run, which must take every option that was given."""
    pipeline = _automatic(request, first) if request.pipeline == "auto" else request.pipeline
    for flag, owners in request.options().items():
        if pipeline not in owners:
            raise InputError(
                f"{flag} belongs to the {owners[0]} pipeline, but {first.name} goes through "
                f"{pipeline}; leave it out, or set --pipeline {owners[0]}."
            )
    return pipeline


def prepare(
    pipeline: str, request: Request, first: Scan, channels: Sequence[Source], mask: Source | None
) -> tuple[Model, Study]:
    """Read the other images, and build the model. A pipeline is imported only if it runs."""
    if pipeline == "lesion":
        from gmrfseg.pipelines.lesion.build import build as build_lesion

        return build_lesion(first, channels, mask, request.extract_brain, request.lesion)
    subject = load_subject(first, channels, mask, "extract" if request.extract_brain else "warn")
    if pipeline == "gmm":
        from gmrfseg.pipelines.gmm.build import build as build_gmm

        return build_gmm(subject, request.gmm, request.labels)
    from gmrfseg.pipelines.potts.build import build as build_potts

    model, study = build_potts(subject, request.potts, request.priors)
    return model, replace(study, settings=study.settings | {"extract_brain": request.extract_brain})


def _automatic(request: Request, scan: Scan) -> str:
    if request.lesion.model is not None:
        return "lesion"
    return "gmm" if scan.is_cube else "potts"


def _changed(settings: PottsSettings | GmmSettings | LesionSettings) -> list[str]:
    defaults = vars(type(settings)())
    return [
        "--" + "no-" * (value is False) + name.replace("_", "-")
        for name, value in vars(settings).items()
        if value != defaults[name]
    ]
