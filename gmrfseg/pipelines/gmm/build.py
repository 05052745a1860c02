"""From a subject and the options to the spatial mixture."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import note
from gmrfseg.base.limits import MAX_CLASSES
from gmrfseg.inference.gmrf.fields import GaussianField, LatticeField, MultigridField
from gmrfseg.inference.gmrf.logistic import LogisticField
from gmrfseg.inference.gmrf.multires import MultiresField
from gmrfseg.inference.gmrf.precision import ear, proper_car
from gmrfseg.inference.gmrf.samplers import choose_sampler
from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.mixture.classes import ClassPrior, GaussianClasses
from gmrfseg.inference.mixture.outliers import OUTLIER_ODDS, beyond_the_histogram, suspicion
from gmrfseg.inference.potts.levels import Levels
from gmrfseg.io.read import Source
from gmrfseg.machine.kernels import Floats
from gmrfseg.pipelines.gmm.features import extract_features, with_pulses_aligned
from gmrfseg.pipelines.gmm.model import GmmModel
from gmrfseg.pipelines.gmm.options import GmmOptions
from gmrfseg.pipelines.gmm.weights import Constant, StickBreaking, Weights
from gmrfseg.pipelines.potts.counting import count_classes
from gmrfseg.runs.brains import keep_earlier_mask
from gmrfseg.runs.posterior import Study
from gmrfseg.runs.request import Request
from gmrfseg.runs.study import check_size, describe_study
from gmrfseg.runs.subject import Subject, describe, load_subject
from gmrfseg.runs.suspects import Survey

#: The correlation of the rough field (CAR; see `gmrf.precision`), as in Habimana's simulation.
CAR_RHO = 0.999

#: The parameters of the smooth field (EAR). Its correlation falls to 0.14 at 28 voxels in 2D.
EAR_PSI, EAR_SMOOTHNESS = 0.99, 2


def build(request: Request, options: GmmOptions) -> tuple[GmmModel, Study]:
    subject = load_subject(request.scan, options, "warn")
    keep_earlier_mask(subject, request.earlier)
    grid = subject.scan.grid
    feature = options.feature or ("max" if subject.scan.is_cube else None)
    if feature and feature.startswith("pca") and options.align:
        subject.channels[0], findings = with_pulses_aligned(subject.scan, subject.mask)
        subject.findings += findings
    if feature:
        subject.channels[0] = extract_features(subject.scan, subject.mask, feature)
        subject.findings.append(
            note("feature_taken", f"Each voxel's series is reduced to the feature {feature}.")
        )
    lattice = Lattice.from_mask(subject.mask, grid.spacing)
    criteria: dict[int, float] = {}
    if options.classes == "auto":
        check_size(subject, lattice, 2)
        classes, criteria = count_classes(lattice, subject.values(lattice), request.sampling.seed)
        options = replace(options, classes=classes)
    names, allowed = _known_classes(subject, lattice, options.labels, options.class_count)
    classes = len(names)
    check_size(subject, lattice, classes)
    values = subject.values(lattice)

    def find_suspects() -> Floats:
        beyond = beyond_the_histogram(values, classes)
        # A voxel with a known label is of that class.
        return suspicion(lattice, beyond if allowed is None else beyond & allowed.all(axis=0))

    survey = Survey.of(values, classes, find_suspects, request.earlier)
    intensities = survey.intensities
    field = _field(lattice, options)
    # With six neighbours the sweeps do most of the mixing, and the other moves can be fewer.
    lean = isinstance(field, MultigridField)
    moves: dict[str, Any] = {"weighted_share": 0.15, "stretches": 2} if lean else {}
    weights: Weights = (
        StickBreaking(classes, LogisticField(field, lattice.coding_bounds, **moves))
        if field
        else Constant(classes)
    )
    # Principal components share a unit, and the later ones hold mostly noise.
    components = feature and feature.startswith("pca") and len(subject.channels) == 1
    levels = Levels.build(classes, outlier_odds=OUTLIER_ODDS)
    model = GmmModel(
        intensities=intensities,
        classes=GaussianClasses(levels, ClassPrior.weak(intensities), shared_noise=False),
        weights=weights,
        allowed=allowed,
        importance=intensities.scale if components else None,
        voxel_ml=grid.voxel_ml,
        outliers_apart=survey.apart,
        class_updates=1 if lean else GmmModel.class_updates,
    )
    resolved = {"classes": classes, "feature": feature, "field": options.field or "car"}
    return model, describe_study(
        "gmm",
        subject,
        lattice,
        values,
        settings=resolved
        | {"field_sampler": field.sampler_name if field else None, "outliers_apart": survey.apart},
        constants=survey.constants,
        class_names=names,
        other_data=[] if allowed is None else [allowed],
        criteria=criteria,
    )


def _field(lattice: Lattice, options: GmmOptions) -> GaussianField | None:
    if options.field == "none":
        return None
    if options.field == "multires":
        return MultiresField(lattice)
    smooth = options.field == "ear"
    precision = ear(lattice, EAR_PSI, EAR_SMOOTHNESS) if smooth else proper_car(lattice, CAR_RHO)
    if not smooth and len(lattice.axes) == 3 and options.field_sampler in (None, "auto"):
        return MultigridField(precision)
    return LatticeField(precision, choose_sampler(precision, options.field_sampler or "auto"))


def _known_classes(
    subject: Subject, lattice: Lattice, source: Source | None, classes: int | None
) -> tuple[list[str], NDArray[np.bool_] | None]:
    """The classes' names, and which of them each site may have. Labels below 1 are unknown."""
    if source is None:
        return [""] * (classes or 3), None
    image = subject.read_beside(source, "labels")
    subject.inputs["labels"] = describe(image)
    labels = lattice.gather(image.labels())
    known = np.unique(labels[labels > 0])
    if not 0 < len(known) <= (classes or MAX_CLASSES):
        raise InputError(
            f"{image.name} has {len(known)} different labels inside the mask; give 1 to "
            f"{classes or MAX_CLASSES} of them, with 0 for unknown."
        )
    unnamed = (classes or max(len(known), 2)) - len(known)
    own = np.vstack([labels == known[:, None], np.zeros((unnamed, lattice.size), bool)])
    return [f"label {label}" for label in known] + [""] * unnamed, own | (labels <= 0)
