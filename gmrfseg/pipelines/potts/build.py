"""From a subject and the settings to the model: every default that depends on the data."""

from collections.abc import Mapping
from dataclasses import asdict, replace

import numpy as np

from gmrfseg.io.read import Source
from gmrfseg.kernels import Floats
from gmrfseg.lattice import Lattice
from gmrfseg.mcmc.posterior import Study
from gmrfseg.mixture.bias import MAX_WIDTH, BiasBasis, BiasField
from gmrfseg.mixture.classes import OUTLIER_ODDS, ClassPrior, GaussianClasses
from gmrfseg.mixture.intensities import Intensities
from gmrfseg.pipelines.counting import count_classes
from gmrfseg.pipelines.potts.model import PottsModel
from gmrfseg.pipelines.potts.tissues import by_intensity, choose_tissues
from gmrfseg.pipelines.study import check_size, describe_study
from gmrfseg.potts.beta import critical_beta
from gmrfseg.potts.estimators import Estimation
from gmrfseg.potts.levels import Levels
from gmrfseg.potts.tables import Simulation
from gmrfseg.prepare.subject import Subject
from gmrfseg.settings import BIAS_SMOOTHNESS, PottsSettings

#: The default bound of beta's prior, in units of the critical beta. Anatomy is no Potts draw, and
#: a larger beta wipes out its thin structures. Mixed levels soften edges, and so can bear more.
BOUND_FACTOR = {"pure": 1.33, "mixed": 1.9}

#: The log prior weight of each mixed level, against 0 for a pure class.
MIXED_LOG_WEIGHT = -2.0

#: With a larger share of negative voxels, the values are not on a scale that a bias multiplies.
MAX_NEGATIVE_SHARE = 0.1


def build(
    subject: Subject,
    settings: PottsSettings,
    priors: Mapping[str, Source],
    simulation: Simulation,
    count_seed: int | None = None,
) -> tuple[PottsModel, Study]:
    """With a `count_seed`, the number of classes is chosen."""
    grid = subject.scan.grid
    lattice = Lattice.from_mask(subject.mask, grid.spacing, settings.neighbours)
    criteria: dict[int, float] = {}
    if count_seed is not None:
        check_size(subject, lattice, 2)
        values = subject.values(lattice)
        smoothness = _bias_smoothness(subject, lattice, values, settings)
        classes, criteria = count_classes(lattice, values, count_seed, smoothness)
        settings = replace(settings, classes=classes)
    tissues = choose_tissues(subject, lattice, settings, priors)
    classes = len(tissues.names)
    check_size(subject, lattice, classes)
    values = subject.values(lattice)
    intensities = Intensities.standardise(values, classes)
    tissues = by_intensity(tissues, intensities)
    levels = Levels.build(
        classes,
        mixing=tissues.mixing if settings.pv else (),
        mixed_log_weight=MIXED_LOG_WEIGHT,
        outlier_odds=OUTLIER_ODDS,
    )
    smoothness = _bias_smoothness(subject, lattice, values, settings)
    bias = BiasField.on_sites(*BiasBasis.build(lattice, smoothness)) if smoothness else None
    bound = (
        None if settings.beta is not None else settings.beta_max or default_bound(lattice, levels)
    )
    estimation = Estimation(settings.beta_method or "rcoda", bound, settings.beta, simulation)
    estimation.check(lattice, external_field=bool(priors))
    model = PottsModel(
        lattice=lattice,
        intensities=intensities,
        classes=GaussianClasses(levels, ClassPrior.weak(intensities), shared_noise=settings.pv),
        estimation=estimation,
        bias=bias,
        priors=tissues.priors,
        voxel_ml=grid.voxel_ml,
    )
    resolved = replace(
        settings,
        classes=classes,
        beta_method=estimation.method if bound else None,
        beta_max=bound,
        neighbours=lattice.neighbours,
        bias=bias is not None,
        bias_smoothness=smoothness,
        contrast=tissues.contrast,
    )
    centres = bias.basis.centres if bias else []
    return model, describe_study(
        "potts",
        subject,
        lattice,
        values,
        settings=asdict(resolved),
        class_names=tissues.names,
        bounds={"beta": bound} if bound else {},
        constants={f"cell_centres{axis}": places for axis, places in enumerate(centres)},
        other_data=[] if tissues.priors is None else [tissues.priors],
        criteria=criteria,
    )


def default_bound(lattice: Lattice, levels: Levels) -> float:
    factor = BOUND_FACTOR["mixed" if levels.mixed.any() else "pure"]
    return round(factor * critical_beta(lattice, levels.classes), 2)


def _bias_smoothness(
    subject: Subject, lattice: Lattice, values: Floats, settings: PottsSettings
) -> float | None:
    """The correlation length of the bias field in mm, or None for no field."""
    if not settings.bias:
        return None
    negative = (values < 0).mean(axis=1).max()
    if negative > MAX_NEGATIVE_SHARE:
        subject.warnings.append(
            f"The bias field is switched off: {negative:.0%} of the voxels are negative, as in a "
            "z-scored or CT scan, so no gain multiplies these values."
        )
        return None
    wanted = settings.bias_smoothness or BIAS_SMOOTHNESS
    least = float(np.max(lattice.box * lattice.spacing) / MAX_WIDTH)
    if wanted < least:
        subject.warnings.append(
            f"The bias field's smoothness is raised from {wanted:.3g} to {least:.3g} mm, "
            f"1/{MAX_WIDTH} of the mask's width."
        )
    return max(wanted, least)
