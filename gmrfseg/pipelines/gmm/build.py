"""From a subject and the options to the spatial mixture."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmrfseg.anatomy.finding import find_anatomy
from gmrfseg.anatomy.foreground import Mask
from gmrfseg.anatomy.search import Search
from gmrfseg.anatomy.subject import Subject
from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import note
from gmrfseg.base.limits import MAX_CLASSES
from gmrfseg.base.parts import Part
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
from gmrfseg.runs.describing import check_size, describe_run
from gmrfseg.runs.outliers import standardised
from gmrfseg.runs.record import RunRecord
from gmrfseg.runs.request import Request

#: The correlation of the rough field (CAR; see `gmrf.precision`), as in Habimana's simulation.
CAR_RHO = 0.999

#: The parameters of the smooth field (EAR). Its correlation falls to 0.14 at 28 voxels in 2D.
EAR_PSI, EAR_SMOOTHNESS = 0.99, 2


@dataclass(frozen=True)
class GmmSettings(Part):
    classes: int
    feature: str | None
    field: str
    field_sampler: str | None


def build(request: Request, options: GmmOptions) -> tuple[GmmModel, RunRecord]:
    raw = request.subject(options)
    anatomy, lattice, *_ = find_anatomy(
        raw, Search(brain="no head", earlier=request.earlier_anatomy)
    )
    feature = options.feature or ("max" if raw.scan.is_cube else None)
    subject = _reduced(raw, anatomy.mask, feature, options.align) if feature else raw
    criteria: dict[int, float] = {}
    if options.classes == "auto":
        check_size(subject, lattice, 2)
        classes, criteria = count_classes(lattice, subject.values(lattice), request.sampling.seed)
        options = replace(options, classes=classes)
    names, allowed = _known_classes(subject, lattice, options.labels, options.class_count)
    classes = len(names)
    check_size(subject, lattice, classes)
    values = subject.values(lattice)

    def find_outliers() -> Floats:
        beyond = beyond_the_histogram(values, classes)
        # A voxel with a known label is of that class.
        return suspicion(lattice, beyond if allowed is None else beyond & allowed.all(axis=0))

    intensities, outliers, candidates = standardised(
        values, classes, find_outliers, request.earlier
    )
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
        voxel_ml=anatomy.grid.voxel_ml,
        outliers_apart=outliers.outliers_apart,
        class_updates=1 if lean else GmmModel.class_updates,
    )
    settings = GmmSettings(
        classes, feature, options.field or "car", field.sampler_name if field else None
    )
    return model, describe_run(
        "gmm",
        subject,
        anatomy,
        values,
        settings=[settings, outliers],
        arrays=[candidates],
        class_names=names,
        other_data=[allowed],
        criteria=criteria,
    )


def _reduced(subject: Subject, mask: Mask, feature: str, align: bool) -> Subject:
    """With each voxel's series in the scan reduced to the feature."""
    aligning = align and feature.startswith("pca")
    scan, findings = with_pulses_aligned(subject.scan, mask) if aligning else (subject.scan, [])
    taken = note("feature_taken", f"Each voxel's series is reduced to the feature {feature}.")
    subject.journal.add(*findings, taken)
    return replace(subject, channels=[extract_features(scan, mask, feature), *subject.channels[1:]])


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
    image = subject.input(source, "labels")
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
