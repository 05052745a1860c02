"""What the classifier's regressions share: an intercept for each scan, and their kept draws."""

from collections.abc import Mapping

import numpy as np

from gmrfseg.inference.star.effects import Effect, Gamma, Span, group_intercepts
from gmrfseg.inference.star.model import StarModel
from gmrfseg.machine.kernels import Array
from gmrfseg.pipelines.lesion.classifier import FeatureEffect, Regression

#: Scans' intercepts differ by about 0.7, unless many scans say otherwise.
SCAN_PRIOR = Gamma(2.0, 1.0)

#: A model file keeps at most this many draws.
_KEPT_DRAWS = 400


def scan_intercepts(scans: int) -> Effect:
    return group_intercepts("scan", scans, SCAN_PRIOR)


def regression_of(
    model: StarModel, traces: Mapping[str, Array], spans: Mapping[str, Span]
) -> Regression:
    """`traces` are (chain, draw, ...)."""
    thinning = -(-traces["intercept"].size // _KEPT_DRAWS)
    draws = {name: np.concatenate(trace)[::thinning] for name, trace in traces.items()}
    curves = {
        e.name: FeatureEffect(spans[e.name], e.basis, draws[e.name].reshape(-1, e.size))
        for e in model.effects
        if e.name in spans
    }
    return Regression(curves, draws["intercept"], draws["kappa_scan"] ** -0.5)
