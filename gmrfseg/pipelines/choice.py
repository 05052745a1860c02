"""Which pipeline runs, and that every option given belongs to it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace

from gmrfseg.errors import InputError
from gmrfseg.io.read import Source, read_scan
from gmrfseg.mcmc.model import Model
from gmrfseg.mcmc.posterior import Study
from gmrfseg.prepare.subject import load_subject
from gmrfseg.settings import GmmSettings, Pipeline, PottsSettings


@dataclass(frozen=True)
class Request:
    """The options of every pipeline, as given."""

    pipeline: Pipeline
    potts: PottsSettings
    priors: Mapping[str, Source]
    extract_brain: bool
    gmm: GmmSettings
    labels: Source | None

    def options(self) -> dict[str, list[str]]:
        """For each pipeline, the flags that were given and that only it takes."""
        potts = _changed(self.potts) + ["--prior"] * bool(self.priors)
        return {
            "potts": potts + ["--extract-brain"] * self.extract_brain,
            "gmm": _changed(self.gmm) + ["--labels"] * (self.labels is not None),
        }


def prepare(
    request: Request, scan: Source, channels: Sequence[Source], mask: Source | None
) -> tuple[Model, Study]:
    """Read the images, and build the model. A pipeline is imported only if it runs."""
    first = read_scan(scan)
    automatic = "gmm" if first.is_cube else "potts"
    pipeline = automatic if request.pipeline == "auto" else request.pipeline
    for owner, flags in request.options().items():
        if flags and owner != pipeline:
            raise InputError(
                f"{flags[0]} belongs to the {owner} pipeline, but {first.name} goes through "
                f"{pipeline}; leave it out, or set --pipeline {owner}."
            )
    subject = load_subject(first, channels, mask, request.extract_brain)
    if pipeline == "gmm":
        from gmrfseg.pipelines.gmm.build import build as build_gmm

        return build_gmm(subject, request.gmm, request.labels)
    from gmrfseg.pipelines.potts.build import build as build_potts

    model, study = build_potts(subject, request.potts, request.priors)
    return model, replace(study, settings=study.settings | {"extract_brain": request.extract_brain})


def _changed(settings: PottsSettings | GmmSettings) -> list[str]:
    defaults = asdict(type(settings)(classes=settings.classes))
    return [
        "--" + "no-" * (value is False) + name.replace("_", "-")
        for name, value in asdict(settings).items()
        if value != defaults[name]
    ]
