"""Cross-validation: each scan under a classifier that saw neither it nor its lesion mask."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gmrfseg.base.errors import InputError
from gmrfseg.inference.lattice import scatter
from gmrfseg.inference.mcmc.driver import sample
from gmrfseg.inference.mcmc.moments import pooled_mean
from gmrfseg.inference.mcmc.sampling import Sampling
from gmrfseg.pipelines.lesion.classifier import Classifier
from gmrfseg.pipelines.lesion.features import T1_SPANS
from gmrfseg.pipelines.lesion.lesions import Lesions, count_interval
from gmrfseg.pipelines.lesion.model import predict
from gmrfseg.pipelines.lesion.scores import lesion_scores
from gmrfseg.pipelines.lesion.training.cohort import Member
from gmrfseg.pipelines.lesion.training.evidence import Evidence
from gmrfseg.runs.options import LESION_THRESHOLD

log = logging.getLogger("gmrfseg")

#: Up to this many scans are left out one at a time.
_MOST_FOLDS = 5


def folds(members: Sequence[Member]) -> list[set[str]]:
    """The fingerprints to leave out together. Each fold gets light loads and heavy ones."""
    scans = sorted((m for m in members if m.row.flair), key=lambda member: member.lesion_ml)
    if len({scan.fingerprint for scan in scans if scan.lesion_ml}) < 2:
        raise InputError("--cross-validate needs two scans with lesions; add one, or leave it out.")
    fingerprints = list(dict.fromkeys(scan.fingerprint for scan in scans))
    count = min(len(fingerprints), _MOST_FOLDS)
    return [set(fingerprints[first::count]) for first in range(count)]


def cross_validation(
    evidence: Sequence[Evidence],
    held_out: Sequence[set[str]],
    learn: Callable[[Sequence[Evidence], bool, str], Classifier],
    spatial: bool,
    threads: int,
) -> list[dict[str, Any]]:
    """A row for each scan, with the spatial effect if there is one, and without.

    `learn` takes the evidence, whether to fit that effect, and a name for the checkpoint.
    """
    rows: dict[Evidence, list[dict[str, Any]]] = {}
    for index, fold in enumerate(held_out, 1):
        log.info("Cross-validating: fold %d of %d.", index, len(held_out))
        others = [each for each in evidence if each.member.fingerprint not in fold]
        classifiers = {
            on: learn(others, on, f"fold{index}" if on else f"fold{index}-plain")
            for on in dict.fromkeys([spatial, False])
        }
        for each in evidence:
            if each.member.row.flair and each.member.fingerprint in fold:
                rows[each] = [
                    {"flair": each.member.record()["flair"]["name"], "spatial": on}
                    | score(each, classifier, threads)
                    for on, classifier in classifiers.items()
                ]
    return [row for each in evidence for row in rows.get(each, [])]


def score(
    evidence: Evidence, classifier: Classifier, threads: int, *, use_t1: bool = True
) -> dict[str, Any]:
    """The scores of a member's own scan, as `fit` would segment it."""
    features = evidence.examples[0].read()[0]
    if not use_t1:
        codes = {name: c for name, c in features.codes.items() if name not in T1_SPANS}
        features = replace(features, codes=codes)
    few_patients = bool(classifier.training["settings"]["augment"])
    size = len(features.sites)
    model = predict(
        classifier, replace(features, sites=np.arange(size)), size, LESION_THRESHOLD, few_patients
    )
    chains = sample(model, Sampling(warmup=0, draws=150), threads)
    probability = pooled_mean([chain.moments["probability"] for chain in chains])[0]
    labels = model.lesions.label(probability[model.sites] > LESION_THRESHOLD)
    voxels, grid = features.voxels[model.rows], features.grid
    truth = evidence.member.row.lesions()
    loads, counts = (
        [value for chain in chains for value in chain.traces[name]]
        for name in ("volume_ml", "lesion_count")
    )
    low, high = np.quantile(loads, [0.025, 0.975]).tolist()
    row = lesion_scores(scatter(labels, voxels, grid.shape) != 0, truth, grid)
    load = row["found_ml"]
    row |= {"load_ml": load, "q025": min(low, load), "q975": max(high, load)}
    row |= dict(zip(("count_q025", "count_q975"), count_interval(counts), strict=True))
    marked = np.flatnonzero(truth.ravel(order="F"))
    row["count_true"] = int(Lesions.among(marked, grid).label(marked >= 0).max(initial=0))
    hits, chances = truth.ravel(order="F")[voxels], probability[model.sites]
    lesions = [labels == number for number in range(1, labels.max(initial=0) + 1)]
    row["lesion_probabilities"] = [round(float(chances[own].max()), 4) for own in lesions]
    row["lesions_confirmed"] = [bool(hits[own].any()) for own in lesions]
    return row
