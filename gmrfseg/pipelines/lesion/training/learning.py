"""The classifier as a structured additive regression (STAR), and its draws as a `Classifier`.

    a scan's voxel:   logit P(lesion) = intercept + scan's own + sum of splines + field(cell)
    a lone mask's:    logit P(lesion) = intercept + mask's own + field(cell)

By Bayes's rule, the log odds of a place add to the evidence of the intensities. So masks without
a scan inform the same field.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gmrfseg.inference.mcmc.diagnostics import RHAT_LIMIT
from gmrfseg.inference.mcmc.sampling import Sampling
from gmrfseg.inference.star.effects import Gamma, group_intercepts, linear, p_spline
from gmrfseg.inference.star.model import StarModel
from gmrfseg.inference.star.spatial import Space, SpatialEffect
from gmrfseg.io.grid import Grid
from gmrfseg.pipelines.lesion.classifier import Classifier, FeatureEffect
from gmrfseg.pipelines.lesion.features import SPANS
from gmrfseg.pipelines.lesion.training.cells import Cells
from gmrfseg.pipelines.lesion.training.evidence import Evidence
from gmrfseg.runs.posterior import Posterior, Study

_SPLINE_INTERVALS = 5
_SPLINE_PRIOR = Gamma(2.0, 0.2)

#: Scans' intercepts differ by about 0.7, unless many scans say otherwise.
_SCAN_PRIOR = Gamma(2.0, 1.0)

#: The voxels of one lesion are not independent, as the likelihood takes them to be. Left to it,
#: the field would trace each training lesion, so this prior holds kappa near 8.
_FIELD_PRIOR = Gamma(200_000.0, 25_000.0)

#: A model file keeps at most this many draws.
_KEPT_DRAWS = 400


def learn(
    evidence: Sequence[Evidence],
    cells: Cells,
    *,
    spatial: bool,
    sampling: Sampling,
    run: Callable[[StarModel, Study], Posterior],
) -> Classifier:
    """`run` samples a model, and keeps its checkpoint."""
    model = _model(evidence, cells, spatial, sampling.first_warmup)
    posterior = run(model, _study(model, cells))
    chains, traces, estimates = posterior.chains, posterior.traces, posterior.estimates
    worst = max(estimates, key=lambda name: estimates[name].rhat or np.inf)
    warnings = [warning for each in evidence for warning in each.warnings]
    if not estimates[worst].converged:
        warnings.append(
            f"The chains did not reach an R-hat of {RHAT_LIMIT} for {worst}; "
            "raise --warmup and --draws."
        )
    training = {
        "warmup": chains[0].iteration - chains[0].draws,
        "draws": chains[0].draws,
        "converged": estimates[worst].converged,
        "warnings": warnings,
        "parameters": {name: value.stored_form() for name, value in estimates.items()},
    }
    thinning = -(-sampling.chains * chains[0].draws // _KEPT_DRAWS)
    draws = {name: np.concatenate(trace)[::thinning] for name, trace in traces.items()}
    curves = {
        e.name: FeatureEffect(SPANS[e.name], e.basis, draws[e.name].reshape(-1, e.size))
        for e in model.effects
        if e.name in SPANS
    }
    mean = sd = np.zeros(cells.lattice.size, np.float32)
    if spatial:
        mean, sd = posterior.mean("intercept")[0], posterior.sd("intercept")[0]
    scan_sd = draws["kappa_scan"] ** -0.5
    return Classifier(
        curves, draws["intercept"], scan_sd, cells.volume(mean), cells.volume(sd), training
    )


def _model(evidence: Sequence[Evidence], cells: Cells, spatial: bool, warmup: int) -> StarModel:
    scans = [batch for each in evidence if each.member.row.flair for batch in each.batches]
    masks = [each.batches[0] for each in evidence if spatial and not each.member.row.flair]
    effects = [p_spline(name, _SPLINE_INTERVALS, _SPLINE_PRIOR) for name in scans[0].codes]
    effects.append(group_intercepts("scan", len(scans), _SCAN_PRIOR))
    if masks:
        effects.append(linear("mask", np.eye(len(masks))))
    batches = [
        replace(batch, codes={**batch.codes, "intercept": 0, kind: index})
        for kind, group in (("scan", scans), ("mask", masks))
        for index, batch in enumerate(group)
    ]
    if not spatial:
        return StarModel(batches, [linear("intercept", [1]), *effects], [], warmup)
    field = SpatialEffect("intercept", Space.from_lattice(cells.lattice), np.ones(1), _FIELD_PRIOR)
    return StarModel(batches, effects, [field], warmup)


def _study(model: StarModel, cells: Cells) -> Study:
    """What a checkpoint says of the training: the field's cells, and a hash of the observations."""
    digest = hashlib.sha256()
    for batch in model.batches:
        for part in (batch.response, batch.sites, *batch.codes.values()):
            digest.update(np.asarray(part).tobytes())
    return Study(
        pipeline="train",
        grid=Grid.from_affine(cells.sites.shape, cells.brain.affine),
        voxels=cells.lattice.voxels().astype(np.uint32),
        values=np.zeros((1, cells.lattice.size), np.float32),
        constants={},
        inputs={},
        settings={},
        digest=digest.hexdigest(),
        class_names=[],
        bounds={},
        findings=[],
    )
