"""Which pipeline runs, and that every option given belongs to it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from gmrfseg.errors import InputError
from gmrfseg.io.pet.timing import has_timing
from gmrfseg.io.read import Source
from gmrfseg.io.scan import Scan
from gmrfseg.mcmc.model import Model
from gmrfseg.mcmc.posterior import Study
from gmrfseg.potts.tables import Simulation
from gmrfseg.prepare.subject import Images, load_subject
from gmrfseg.settings import (
    GmmSettings,
    KineticSettings,
    LesionSettings,
    Pipeline,
    PottsSettings,
    Sampling,
    given_flags,
)

#: The options of potts that other pipelines share.
_ALSO_TAKEN_BY = {"--classes": ("gmm", "kinetic"), "--extract-brain": ("lesion",)}
_ALSO_TAKEN_BY |= dict.fromkeys(
    ("--beta", "--beta-method", "--beta-max", "--neighbours"), ("kinetic",)
)


@dataclass(frozen=True)
class Request:
    """The options of every pipeline, as given, and how the run will sample."""

    pipeline: Pipeline
    potts: PottsSettings
    priors: Mapping[str, Source]
    extract_brain: bool
    gmm: GmmSettings
    labels: Source | None
    lesion: LesionSettings
    kinetic: KineticSettings
    choose_classes: bool
    sampling: Sampling
    simulation: Simulation

    def options(self) -> dict[str, tuple[str, ...]]:
        """Each flag that was given, with the pipelines that take it."""
        flags = {
            "potts": given_flags(self.potts)
            + ["--classes"] * self.choose_classes
            + ["--prior"] * bool(self.priors)
            + ["--extract-brain"] * self.extract_brain,
            "gmm": given_flags(self.gmm) + ["--labels"] * (self.labels is not None),
            "lesion": given_flags(self.lesion),
            "kinetic": given_flags(self.kinetic),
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


def prepare(pipeline: str, request: Request, images: Images) -> tuple[Model, Study]:
    """Read the other images, and build the model. A pipeline is imported only if it runs."""
    if pipeline == "lesion":
        from gmrfseg.pipelines.lesion.build import build as build_lesion

        return build_lesion(images, request.extract_brain, request.lesion)
    if pipeline == "kinetic":
        from gmrfseg.pipelines.kinetic.build import build as build_kinetic

        if images.channels:
            raise InputError("The kinetic pipeline takes one dynamic scan; leave out --channel.")
        return build_kinetic(
            images, request.kinetic, request.potts, request.sampling, request.simulation
        )
    if request.choose_classes and (
        request.priors or request.potts.contrast or request.labels is not None
    ):
        raise InputError("--contrast, --prior and --labels name the classes; leave out -k auto.")
    count_seed = request.sampling.seed if request.choose_classes else None
    subject = load_subject(images, "extract" if request.extract_brain else "warn")
    if pipeline == "gmm":
        from gmrfseg.pipelines.gmm.build import build as build_gmm

        return build_gmm(subject, request.gmm, request.labels, count_seed)
    from gmrfseg.pipelines.potts.build import build as build_potts

    model, study = build_potts(
        subject, request.potts, request.priors, request.simulation, count_seed
    )
    return model, replace(study, settings=study.settings | {"extract_brain": request.extract_brain})


def _automatic(request: Request, scan: Scan) -> str:
    if request.lesion.model is not None:
        return "lesion"
    if request.kinetic.frames is not None or has_timing(scan):
        return "kinetic"
    # With no timing, that pipeline's refusal says what is missing.
    if given_flags(request.kinetic) and scan.data.shape[3] > 1:
        return "kinetic"
    return "gmm" if scan.is_cube else "potts"
