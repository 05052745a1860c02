"""From a cohort and its design to the model: the priors, and the checks that need the images."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmrfseg.anatomy.finding import find_anatomy
from gmrfseg.anatomy.search import Search
from gmrfseg.anatomy.subject import Subject
from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import note, warning
from gmrfseg.inference.gmrf.ear import PRIOR, EarField, Seen, reflections_for
from gmrfseg.inference.gmrf.spectrum import Spectrum
from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.mcmc.model import Model
from gmrfseg.inference.star.effects import LEVELS, Codes, Effect, Gamma, Span, p_spline
from gmrfseg.inference.star.families import BINOMIAL, POISSON
from gmrfseg.inference.star.model import StarModel
from gmrfseg.inference.star.observations import Batch
from gmrfseg.inference.star.spatial import Space, SpatialEffect
from gmrfseg.io.read import Source
from gmrfseg.machine.kernels import Array, Floats
from gmrfseg.machine.memory import check_memory
from gmrfseg.pipelines.regress.between import BetweenScans, LeastSquares, global_patterns
from gmrfseg.pipelines.regress.events import EventRegression
from gmrfseg.pipelines.regress.gaussian import GaussianRegression
from gmrfseg.pipelines.regress.plan import Plan
from gmrfseg.pipelines.regress.products import Products
from gmrfseg.pipelines.regress.record import RegressArrays
from gmrfseg.pipelines.regress.residuals import Residuals
from gmrfseg.runs.describing import describe_run
from gmrfseg.runs.record import RunRecord

#: Nearly flat in log kappa, up to where a field is as good as constant.
_FIELD_PRIOR = Gamma(0.1, 1e-5)

_SPLINE_INTERVALS, _SPLINE_PRIOR = 20, Gamma(1, 0.005)

#: No voxel's variance is taken as less than this share of the median. The sampler's pace is set
#: by the least, and the edges of tissue maps have next to none.
_LEAST_VARIANCE = 0.05

#: At most so many scans show how the errors of nearby voxels go together.
_PATTERN_SCANS = 40

#: At least this share of the noise is taken as white, since less would stall the sampler.
_LEAST_WHITENESS = 0.05

#: One focal effect in an empty map would be flattened with the rest. So this share of a map's
#: cosines, the smoothest, get a further prior variance: up to this many times that of their error.
_FLOOR_SHARE, _FLOOR = 0.001, 3.0

#: Above this correlation of neighbours' errors, too little of the noise is white for the model.
_BLURRED = 0.85

#: Events count as independent if they vary by less than this many times what that would give.
_LEAST_EXCESS = 1.2

#: With more voxels, a map's smoothness would drift for thousands of dear steps, so it is held.
_MANY_SITES = 200_000

#: About what the lattice's matrices and a chain's passes take, in bytes a voxel.
_BYTES = 300


def build(plan: Plan, mask: Source | None, adapt_steps: int) -> tuple[Model, RunRecord]:
    listed = np.frombuffer(json.dumps(plan.rows).encode(), np.uint8) if plan.rows else None
    cohort, arrays = plan.cohort, RegressArrays(plan.design.matrix, rows=listed)
    subject, surveyed = cohort.survey(mask)
    subject.journal.add(*plan.findings)
    anatomy, lattice, *_ = find_anatomy(subject, Search(outline=lambda _: surveyed))
    rows, terms = plan.design.matrix.shape
    held = 64 * terms + (0 if cohort.family == "gaussian" else rows * (1 + 5 * len(plan.splines)))
    check_memory(lattice.size * (_BYTES + held), "The regression", "use a smaller mask")
    model: Model
    if cohort.family == "gaussian":
        gaussian, between = _gaussian(plan, lattice, subject)
        arrays = replace(
            arrays,
            p_values=between.p_values,
            level_errors=between.level_errors,
            shared_variances=between.shared_variances,
        )
        model = gaussian
        data: list[NDArray[Any]] = [gaussian.products.xy, gaussian.products.yy]
    else:
        star, spans = _star(plan, lattice, adapt_steps)
        if rows > terms and not spans:
            arrays = _with_event_errors(arrays, plan, lattice, subject)
        else:
            subject.journal.add(
                note(
                    "errors_assumed_independent",
                    "No scans are left over to show how the voxels' errors go together, so they "
                    "are taken as independent. If events come in clumps, the SDs are too small.",
                )
            )
        model = EventRegression(star, plan.design.recoding)
        data = [np.asarray(a) for b in star.batches for a in (b.response, *b.codes.values())]
        arrays = (
            replace(arrays, spline_values=np.array([s.values for s in spans])) if spans else arrays
        )
    return model, describe_run(
        "regress",
        subject,
        anatomy,
        lattice.gather(subject.scan.data),
        settings=[plan.settings],
        arrays=[arrays],
        other_data=[plan.design.matrix, *data],
    )


def _gaussian(
    plan: Plan, lattice: Lattice, subject: Subject
) -> tuple[GaussianRegression, BetweenScans]:
    """The images are divided by their typical error."""
    cohort, order, spectrum = plan.cohort, plan.visits.order, Spectrum.around(lattice)
    products = Products.gather(
        plan.design.recoded[order], _images(plan, lattice), plan.visits.follows
    )
    effects, freedom = products.least_squares(), len(order) - len(plan.design.labels)
    misfits = products.misfits(effects)
    # What is left of an exact fit is the rounding of the images.
    if not (noisy := misfits[0] > 1e-13 * products.yy[0]).any():
        raise InputError(
            f"The formula fits the images of {cohort.table.path} exactly, so they have no noise to "
            "model; check that they are the intended scans."
        )
    powers = products.powers(products.correlation(misfits))
    variances = powers @ misfits / freedom
    unit = float(np.sqrt(np.median(variances[noisy])))
    patterns = global_patterns(lattice.gather(subject.scan.data)[0])
    between = _between_scans(plan, lattice, products, patterns)
    pattern = _pattern(plan, lattice, spectrum, effects, patterns)
    if pattern.correlation:
        subject.journal.add(
            note(
                "errors_correlate",
                f"The errors of neighbouring voxels correlate by {pattern.correlation:.2f}, which "
                "the maps allow for.",
            )
        )
    if pattern.correlation > _BLURRED:
        subject.journal.add(
            warning(
                "images_blurred",
                "The images look blurred, so weak effects may be missed, and their SDs too small; "
                "give them as they were before smoothing.",
            )
        )
    errors = (
        variances.mean() / unit**2 * np.diag(np.linalg.inv(np.tensordot(powers, products.xx, 1)))
    )
    prior, reflections = np.array(PRIOR), reflections_for(len(effects) * spectrum.bands.size)
    prior[1, 0] = 0
    whiteness = float(np.clip(pattern.power.min(), _LEAST_WHITENESS, 1))
    # An error that a whole scan shares is added afterwards, from `between`.
    correlated, offsets = (
        np.append(0, np.maximum(pattern.power - whiteness, 0)),
        effects.mean(axis=1),
    )
    brisk = plan.settings.brisk and lattice.size > _MANY_SITES
    fields, gaps = [], spectrum.on_box(np.zeros(lattice.size), outside=np.inf)
    floor = _FLOOR * pattern.power * spectrum.smoothest(_FLOOR_SHARE)
    for error, effect, offset in zip(errors, effects, offsets, strict=True):
        field = EarField(
            spectrum,
            prior,
            reflections,
            error * correlated if correlated.any() else None,
            error * floor,
        )
        seen = Seen(spectrum.on_box((effect - offset) / unit), gaps)
        fields.append(field.held_if_stiff(seen, whiteness * error, always=brisk))
    model = GaussianRegression(
        replace(products, xy=products.xy / unit, yy=products.yy / unit**2),
        fields,
        plan.design.recoding,
        offsets / unit,
        unit,
        len(order) * np.maximum(_LEAST_VARIANCE - variances / unit**2, 0),
        whiteness,
        brisk=brisk,
    )
    return model, between


def _images(plan: Plan, lattice: Lattice) -> Iterator[Floats]:
    """In the order of the visits."""
    rows = plan.cohort.each(plan.visits.order.tolist())
    return (lattice.gather(plan.cohort.response(row)) for row in rows)


def _between_scans(
    plan: Plan, lattice: Lattice, products: Products, patterns: Array
) -> BetweenScans:
    design, visits = plan.design, plan.visits
    phi = products.correlation(products.misfits(products.least_squares()))
    xx, xy = (np.tensordot(products.powers(phi), each, 1) for each in (products.xx, products.xy))
    effects = np.asarray(np.linalg.solve(xx, xy), np.float64)
    fit = LeastSquares(design.recoded[visits.order], design.recoding, effects, visits.follows, phi)
    events = plan.cohort.family != "gaussian"
    return BetweenScans.measure(lattice, fit, _images(plan, lattice), patterns, events=events)


def _with_event_errors(
    arrays: RegressArrays, plan: Plan, lattice: Lattice, subject: Subject
) -> RegressArrays:
    """How much more the events vary between scans than independent ones would."""
    design, means = plan.design.recoded, lattice.gather(subject.scan.data)[0]
    products = Products.gather(design, _images(plan, lattice), plan.visits.follows)
    between = _between_scans(plan, lattice, products, global_patterns(means))
    independent = between.variances[0] if plan.cohort.family == "binomial" else means.sum()
    excess = between.variances / max(float(independent), 1e-30)
    # The whole mask's rests on one number for each scan, so chance alone may double it.
    chance = 1 + 3 * np.sqrt(2 / (len(design) - design.shape[1]) * between.pooled / lattice.size)
    excess = np.maximum.accumulate(np.where(excess > np.maximum(chance, _LEAST_EXCESS), excess, 1))
    if excess.max() > 1:
        subject.journal.add(
            note(
                "errors_correlate",
                "The events come in clumps, or vary more between scans than by chance, as whole "
                "lesions do. The SDs are widened to allow for that.",
            )
        )
    return replace(
        arrays, p_values=between.p_values, excess_variance=np.array([between.pooled, excess])
    )


def _star(plan: Plan, lattice: Lattice, adapt_steps: int) -> tuple[StarModel, list[Span]]:
    space, design = Space.from_lattice(lattice), plan.design.recoded
    fields = [
        SpatialEffect(f"field{j}", space, x, _FIELD_PRIOR, vague=True)
        for j, x in enumerate(design.T)
    ]
    batches, effects, spans = _batches(plan, lattice, fields)
    family = BINOMIAL if plan.cohort.family == "binomial" else POISSON
    return StarModel(batches, effects, fields, adapt_steps, family), spans


def _pattern(
    plan: Plan, lattice: Lattice, spectrum: Spectrum, effects: Array, patterns: Array
) -> Residuals:
    """That of the residuals, less what they hold of the global `patterns`."""
    design, cohort = plan.design.recoded, plan.cohort
    rows = cohort.each(range(0, len(design), -(-len(design) // _PATTERN_SCANS)))
    residuals = (lattice.gather(cohort.response(row)) - design[row] @ effects for row in rows)
    local = (each - (patterns @ each) @ patterns for each in residuals)
    return Residuals.measure(lattice, spectrum, local, len(design) - len(effects))


def _batches(
    plan: Plan, lattice: Lattice, fields: list[SpatialEffect]
) -> tuple[list[Batch], list[Effect], list[Span]]:
    cohort, sites = plan.cohort, np.arange(lattice.size, dtype=np.uint32)
    responses, covariates = [], []
    for row in cohort.each(range(len(cohort.table))):
        values = lattice.gather(cohort.response(row))
        responses.append(values.astype(np.min_scalar_type(int(values.max()))))
        covariates.append([lattice.gather(image) for image in cohort.covariate_images(row)])
    codes: list[dict[str, Codes | int]] = [
        {field.name: row for field in fields} for row in range(len(responses))
    ]
    effects, spans = [], []
    for j, (name, images) in enumerate(
        zip(plan.splines, zip(*covariates, strict=True), strict=True)
    ):
        span = Span(float(min(map(np.min, images))), float(max(map(np.max, images))))
        if span.low == span.high:
            raise InputError(f"The images of s({name}) are constant in the mask; drop that term.")
        spline, counts = p_spline(f"spline{j}", _SPLINE_INTERVALS, _SPLINE_PRIOR), np.zeros(LEVELS)
        for own, image in zip(codes, images, strict=True):
            own[spline.name] = span.encode(image)
            counts += np.bincount(own[spline.name], minlength=LEVELS)
        effects.append(replace(spline, basis=spline.basis - counts @ spline.basis / counts.sum()))
        spans.append(span)
    batches = [Batch(counts, sites, own) for counts, own in zip(responses, codes, strict=True)]
    return batches, effects, spans
