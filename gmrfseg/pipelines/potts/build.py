"""From a subject and the options to the model: every default that depends on the data."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gmrfseg.anatomy.atlases.atlas import BUILT_IN_ATLAS, TISSUE_NAMES
from gmrfseg.base.findings import warning
from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.mixture.bias import MAX_WIDTH, BiasBasis, BiasField
from gmrfseg.inference.mixture.classes import ClassPrior, GaussianClasses
from gmrfseg.inference.mixture.intensities import Intensities
from gmrfseg.inference.mixture.offsets import Offsets
from gmrfseg.inference.mixture.outliers import CERTAIN, OUTLIER_ODDS
from gmrfseg.inference.potts.beta import critical_beta
from gmrfseg.inference.potts.estimators import Estimation
from gmrfseg.inference.potts.levels import Levels
from gmrfseg.io.files import sha256
from gmrfseg.machine.kernels import Floats
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.potts.brain import Brain, identify
from gmrfseg.pipelines.potts.counting import count_classes
from gmrfseg.pipelines.potts.guide import guide
from gmrfseg.pipelines.potts.model import PottsModel
from gmrfseg.pipelines.potts.options import BIAS_SMOOTHNESS, PottsOptions
from gmrfseg.pipelines.potts.rehearsal import rehearsing
from gmrfseg.pipelines.potts.strangers import lesion_sites, read_lesions
from gmrfseg.pipelines.potts.tissues import Tissues, by_intensity, choose_tissues
from gmrfseg.runs.brains import keep_earlier_mask
from gmrfseg.runs.posterior import Study
from gmrfseg.runs.request import Request
from gmrfseg.runs.study import check_size, describe_study
from gmrfseg.runs.subject import Subject, load_subject
from gmrfseg.runs.suspects import Survey

#: The default bound of beta's prior, in units of the critical beta. Anatomy is no Potts draw, and
#: a larger beta wipes out its thin structures. Mixed levels soften edges, and so can bear more.
BOUND_FACTOR = {"pure": 1.33, "mixed": 1.9}

#: The log prior weight of each mixed level, against 0 for a pure class.
MIXED_LOG_WEIGHT = -2.0

#: With a larger share of negative voxels, the values are not on a scale that a bias multiplies.
MAX_NEGATIVE_SHARE = 0.1


def build(request: Request, options: PottsOptions) -> tuple[PottsModel, Study]:
    subject = load_subject(request.scan, options, heads="keep", register=options.register)
    grid = request.scan.grid
    lesions = None if options.lesions is None else read_lesions(subject, options.lesions)
    with rehearsing(request.threads), Team(request.threads) as team:
        if brain := identify(subject, options, team):
            lattice, guided = guide(brain, subject, options, request.earlier, team)
        else:
            keep_earlier_mask(subject, request.earlier)
            lattice, guided = (
                Lattice.from_mask(subject.mask, grid.spacing, options.neighbours),
                None,
            )
    criteria: dict[int, float] = {}
    if options.classes == "auto":
        check_size(subject, lattice, 2)
        values = subject.values(lattice)
        smoothness = _bias_smoothness(subject, lattice, values, options)
        classes, criteria = count_classes(lattice, values, request.sampling.seed, smoothness)
        options = replace(options, classes=classes)
    if brain and guided:
        tissues = Tissues(list(TISSUE_NAMES), brain.contrast, guided.priors, guided.offsets)
    else:
        tissues = choose_tissues(subject, lattice, options)
    classes = len(tissues.names)
    check_size(subject, lattice, classes)
    values = subject.values(lattice)
    filled = None if lesions is None else lesion_sites(subject, lattice, lesions)
    if filled is not None:
        tissues = tissues.white_at(filled)

    def find_suspects() -> Floats:
        found = guided.suspicion if guided else tissues.suspicion(lattice, values)
        if filled is not None:
            found[filled] = CERTAIN
        return found

    survey = Survey.of(values, classes, find_suspects, request.earlier)
    intensities = survey.intensities
    tissues = by_intensity(tissues, intensities)
    levels = Levels.build(
        classes,
        mixing=tissues.mixing if options.pv else (),
        mixed_log_weight=MIXED_LOG_WEIGHT,
        outlier_odds=OUTLIER_ODDS,
    )
    smoothness = _bias_smoothness(subject, lattice, values, options)
    bias = BiasField.on_sites(*BiasBasis.build(lattice, smoothness)) if smoothness else None
    bound = None if options.beta is not None else options.beta_max or default_bound(lattice, levels)
    estimation = Estimation(options.beta_method or "rcoda", bound, options.beta, request.simulation)
    estimation.check(lattice, external_field=bool(options.priors))
    model = PottsModel(
        lattice=lattice,
        intensities=intensities,
        classes=GaussianClasses(levels, ClassPrior.weak(intensities), shared_noise=options.pv),
        estimation=estimation,
        bias=bias,
        priors=tissues.priors,
        voxel_ml=grid.voxel_ml,
        offsets=_standardised(tissues.offsets, intensities),
        outliers_apart=survey.apart,
    )
    resolved = {
        "classes": classes,
        "beta_method": estimation.method if bound else None,
        "beta_max": bound,
        "neighbours": lattice.neighbours,
        "bias": bias is not None,
        "bias_smoothness": smoothness,
        "contrast": tissues.contrast,
        "outliers_apart": survey.apart,
        "atlas_sha256": _atlas_hash(options, brain),
    }
    centres = bias.basis.centres if bias else []
    return model, describe_study(
        "potts",
        subject,
        lattice,
        values,
        settings=resolved,
        class_names=tissues.names,
        bounds={"beta": bound} if bound else {},
        constants={f"cell_centres{axis}": places for axis, places in enumerate(centres)}
        | survey.constants
        | ({"lesion_sites": filled} if filled is not None and len(filled) else {})
        | (guided.constants if guided else {}),
        # An atlas is known by its hash: another processor would round its warp differently.
        other_data=[
            each for each in (None if guided else tissues.priors, filled) if each is not None
        ],
        criteria=criteria,
    )


def _standardised(offsets: Floats | None, intensities: Intensities) -> Offsets | None:
    if offsets is None:
        return None
    return Offsets(np.divide(offsets, intensities.scale[:, None, None], dtype=np.float32))


def _atlas_hash(options: PottsOptions, brain: Brain | None) -> str | None:
    return sha256(Path(options.atlas or BUILT_IN_ATLAS)) if brain else None


def default_bound(lattice: Lattice, levels: Levels) -> float:
    factor = BOUND_FACTOR["mixed" if levels.mixed.any() else "pure"]
    return round(factor * critical_beta(lattice, levels.classes), 2)


def _bias_smoothness(
    subject: Subject, lattice: Lattice, values: Floats, options: PottsOptions
) -> float | None:
    """The correlation length of the bias field in mm, or None for no field."""
    if not options.bias:
        return None
    negative = (values < 0).mean(axis=1).max()
    if negative > MAX_NEGATIVE_SHARE:
        subject.findings.append(
            warning(
                "bias_off",
                f"The bias field is switched off: {negative:.0%} of the voxels are negative, as in "
                "a z-scored or CT scan, so no gain multiplies these values.",
            )
        )
        return None
    wanted = options.bias_smoothness or BIAS_SMOOTHNESS
    least = float(np.max(lattice.box * lattice.spacing) / MAX_WIDTH)
    if wanted < least:
        subject.findings.append(
            warning(
                "bias_smoothness_raised",
                f"The bias field's smoothness is raised from {wanted:.3g} to {least:.3g} mm, "
                f"1/{MAX_WIDTH} of the mask's width.",
            )
        )
    return max(wanted, least)
