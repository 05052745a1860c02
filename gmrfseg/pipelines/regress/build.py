"""From a cohort and its design to the model: the priors, and the checks that need the images."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmrfseg.errors import InputError
from gmrfseg.io.read import Source
from gmrfseg.kernels import Array
from gmrfseg.lattice import Lattice
from gmrfseg.mcmc.posterior import Study
from gmrfseg.memory import check_memory
from gmrfseg.pipelines.regress.design import Design
from gmrfseg.pipelines.regress.images import Cohort
from gmrfseg.pipelines.regress.manifest import Series
from gmrfseg.pipelines.regress.model import Regression
from gmrfseg.pipelines.study import describe_study
from gmrfseg.star.effects import LEVELS, Codes, Effect, Gamma, Span, p_spline
from gmrfseg.star.families import BINOMIAL, POISSON
from gmrfseg.star.field import Field, Space
from gmrfseg.star.gaussian import GaussianModel, Products
from gmrfseg.star.model import StarModel
from gmrfseg.star.observations import Batch

#: Nearly flat in log kappa, up to where a field is as good as constant. Covariates have a mean
#: square of 1, and so have a Gaussian model's typical errors.
FIELD_PRIOR = Gamma(0.1, 1e-5)

#: The prior SD of a term's mean over the mask, in the same units.
_LEVEL_SD = {"gaussian": 1e6, "binomial": 10.0, "poisson": 10.0}

_SPLINE_INTERVALS, _SPLINE_PRIOR = 20, Gamma(1, 0.005)

#: So many scans show how neighbours' errors correlate, and above this it gets a warning.
_CHECKED_SCANS, _MOST_CORRELATION = 6, 0.2

#: About what the lattice's matrices and a chain's passes take, in bytes a voxel.
_BYTES = 700


@dataclass(frozen=True, eq=False)
class Plan:
    """All that is known before any image is read. `splines` are the names of their columns."""

    cohort: Cohort
    design: Design
    series: Series
    splines: list[str]
    settings: dict[str, Any]
    warnings: list[str]


def build(plan: Plan, mask: Source | None, adapt_steps: int) -> tuple[Regression, Study]:
    cohort, design = plan.cohort, plan.design
    subject = cohort.survey(mask)
    subject.warnings += plan.warnings
    lattice = Lattice.from_mask(subject.mask, subject.scan.grid.spacing)
    held = 0 if cohort.family == "gaussian" else len(design.matrix) * (1 + 5 * len(plan.splines))
    check_memory(lattice.size * (_BYTES + held), "The regression", "use a smaller mask")
    space, constants = Space.from_lattice(lattice), {"design": design.matrix}
    fields = [
        Field(f"field{j}", space, column, FIELD_PRIOR, _LEVEL_SD[cohort.family], vague=True)
        for j, column in enumerate(design.recoded.T)
    ]
    if cohort.family == "gaussian":
        products, unit = _products(plan, lattice)
        model = Regression(GaussianModel(products, fields), design.recoding, unit)
        data: list[NDArray[Any]] = [products.xy, products.yy]
        subject.warnings += _correlated_errors(plan, lattice, unit * products.least_squares())
    else:
        batches, effects, spans = _batches(plan, lattice, fields)
        family = BINOMIAL if cohort.family == "binomial" else POISSON
        model = Regression(
            StarModel(batches, effects, fields, adapt_steps, family), design.recoding
        )
        data = [np.asarray(a) for batch in batches for a in (batch.response, *batch.codes.values())]
        if family is BINOMIAL and not spans and len(batches) > len(fields):
            responses = (batch.response.astype(np.float32) for batch in batches)
            linear = Products.gather(design.recoded, responses, plan.series.follows).least_squares()
            subject.warnings += _correlated_errors(plan, lattice, linear)
        constants |= {"spline_values": np.array([span.values for span in spans])} if spans else {}
    return model, describe_study(
        "regress",
        subject,
        lattice,
        lattice.gather(subject.scan.data),
        settings=plan.settings,
        class_names=[],
        bounds={},
        constants=constants,
        other_data=[design.matrix, *data],
    )


def _products(plan: Plan, lattice: Lattice) -> tuple[Products, float]:
    """Those of the images divided by their typical error, and that error."""
    cohort, order = plan.cohort, plan.series.order
    images = (lattice.gather(cohort.response(row)) for row in cohort.each(order.tolist()))
    products = Products.gather(plan.design.recoded[order], images, plan.series.follows)
    squares = products.misfits(products.least_squares())[0]
    # What is left of an exact fit is the rounding of the images.
    noisy = squares > 1e-13 * products.yy[0]
    if not noisy.any():
        raise InputError(
            f"The formula fits the images of {cohort.table.path} exactly, so they have no noise to "
            "model; check that they are the intended scans."
        )
    unit = float(np.sqrt(np.median(squares[noisy]) / (len(order) - len(plan.design.labels))))
    return replace(products, xy=products.xy / unit, yy=products.yy / unit**2), unit


def _correlated_errors(plan: Plan, lattice: Lattice, effects: Array) -> Iterator[str]:
    """A warning from the residuals of some scans, about the least-squares `effects`."""
    sums = np.zeros(3)
    for row, covariates in enumerate(plan.design.recoded[:_CHECKED_SCANS]):
        residuals = lattice.gather(plan.cohort.response(row)) - covariates @ effects
        box = lattice.box_of(residuals).reshape(-1)
        for offset in lattice.offsets:
            others = box[lattice.positions + offset]
            products = residuals * others
            sums += products.sum(), others @ others, products @ products
    total, squares, variance = sums
    if total > max(_MOST_CORRELATION * squares, 4 * np.sqrt(variance)):
        yield (
            f"The errors of neighbouring voxels correlate by {total / squares:.2f}, as in blurred "
            "images or whole lesions, but are taken as independent; so the SDs are too small."
        )


def _batches(
    plan: Plan, lattice: Lattice, fields: list[Field]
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
