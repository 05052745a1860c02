"""Training the second stage, on the candidates that the first finds in the training scans."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gmrfseg.inference.mcmc.driver import sample
from gmrfseg.inference.mcmc.sampling import Sampling
from gmrfseg.inference.star.effects import LEVELS, Codes, Effect, Span, linear
from gmrfseg.inference.star.model import StarModel
from gmrfseg.inference.star.observations import Batch
from gmrfseg.pipelines.lesion.candidates import OBJECT_SPANS, OUTLINE_SPANS, Candidates
from gmrfseg.pipelines.lesion.classifier import Classifier, Regression, SecondStage
from gmrfseg.pipelines.lesion.training.evidence import Evidence
from gmrfseg.pipelines.lesion.training.regressions import regression_of, scan_intercepts

#: A candidate is a lesion if the raters marked more than this share of its core.
_REAL = 0.1

#: Each scan or copy gives at most so many voxels to the regression of the outline.
_OUTLINE_VOXELS = 1500

#: The prior SD of each slope.
_SLOPE_SD = 1.0

#: Both regressions are small and nearly Gaussian, so that one short chain will do.
_SAMPLING = Sampling(chains=1, warmup=40, draws=400)


def learn_second_stage(
    first: Classifier, evidence: Sequence[Evidence], seed: int
) -> SecondStage | None:
    """None if the first stage finds no lesion to learn from."""
    rng, objects, outlines = np.random.default_rng([seed, 2]), [], []
    for each in evidence:
        for example in each.examples:
            features, truth = example.read()
            candidates = Candidates.find(features, first.log_odds(features))
            owners, truth = candidates.owners, truth[candidates.rows]
            cores = owners[candidates.core]
            real = np.bincount(cores, truth[candidates.core]) > _REAL * np.bincount(cores)
            some = np.flatnonzero(rng.random(len(real)) < each.weight)
            objects.append(_batch(real, candidates.objects).rows(some))
            inside = rng.permutation(np.flatnonzero(real[owners]))
            some = inside[: round(each.weight * _OUTLINE_VOXELS)]
            outlines.append(_batch(truth, candidates.outline).rows(some))
    if not any(map(len, outlines)):
        return None
    sampling = replace(_SAMPLING, seed=seed)
    return SecondStage(
        _regression(objects, OBJECT_SPANS, sampling),
        _regression(outlines, OUTLINE_SPANS, sampling),
    )


def _batch(response: NDArray[np.bool_], codes: Mapping[str, Codes]) -> Batch:
    return Batch(response.astype(np.uint8), np.zeros(len(response), np.uint32), codes)


def _regression(
    scans: Sequence[Batch], spans: Mapping[str, Span], sampling: Sampling
) -> Regression:
    scans = [batch for batch in scans if len(batch)]
    marked = [batch for batch in scans if batch.response.any()] or scans
    unmarked = [batch for batch in scans if not any(batch is each for each in marked)]
    marked = marked[:: -(-len(marked) // LEVELS)]
    # An intercept stands for how strict a scan's raters were. One of a healthy scan's own would
    # explain away all that is bright in it, so its candidates are shared among the others'.
    owners = [np.full(len(batch), index) for index, batch in enumerate(marked)]
    owners += [(index + np.arange(len(each))) % len(marked) for index, each in enumerate(unmarked)]
    parts = [
        part
        for batch, owner in zip([*marked, *unmarked], owners, strict=True)
        for part in _with_and_without_t1(
            replace(batch, codes={**batch.codes, "scan": owner.astype(np.uint8)})
        )
    ]
    kinds = [
        [part for part in parts if ("t1_darkness" in part.codes) == t1] for t1 in (True, False)
    ]
    batches = [_joined(kind) for kind in kinds if kind]
    effects = [_line(name, span) for name, span in spans.items() if name in batches[0].codes]
    effects = [linear("intercept", [1]), *effects, scan_intercepts(len(marked))]
    model = StarModel(batches, effects, [], sampling.first_warmup)
    (chain,) = sample(model, sampling, 1)
    return regression_of(model, {n: np.array([t]) for n, t in chain.traces.items()}, spans)


def _joined(parts: Sequence[Batch]) -> Batch:
    """Many small batches would spend their time in Python."""
    codes = {name: np.concatenate([part.codes[name] for part in parts]) for name in parts[0].codes}
    joined = _batch(np.concatenate([part.response for part in parts]), codes)
    return replace(joined, codes={**codes, "intercept": 0})


def _line(name: str, span: Span) -> Effect:
    """The T1's has a constant of its own, which a scan without a T1 does not get."""
    centred = span.values - span.values.mean()
    columns = [centred, np.ones_like(centred)] if name == "t1_darkness" else [centred]
    return linear(name, np.column_stack(columns), _SLOPE_SD)


def _with_and_without_t1(batch: Batch) -> Iterator[Batch]:
    """Half of the observations go without their T1, so that the model serves either way."""
    if "t1_darkness" not in batch.codes:
        yield batch
        return
    yield batch.rows(np.arange(0, len(batch), 2))
    if len(rest := batch.rows(np.arange(1, len(batch), 2))):
        yield replace(rest, codes={n: c for n, c in rest.codes.items() if n != "t1_darkness"})
