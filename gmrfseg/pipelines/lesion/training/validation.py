"""Cross-validation: each scan under a classifier that saw neither it nor its lesion mask."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gmrfseg.base.errors import InputError
from gmrfseg.inference.lattice import scatter
from gmrfseg.inference.mcmc.driver import sample
from gmrfseg.inference.mcmc.moments import pooled_mean
from gmrfseg.inference.mcmc.sampling import Sampling
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.lesion.classifier import Classifier
from gmrfseg.pipelines.lesion.features import Features
from gmrfseg.pipelines.lesion.model import Prediction
from gmrfseg.pipelines.lesion.options import LESION_THRESHOLD
from gmrfseg.pipelines.lesion.placement import place
from gmrfseg.pipelines.lesion.scores import lesion_scores
from gmrfseg.pipelines.lesion.training.cohort import Member
from gmrfseg.pipelines.lesion.training.evidence import Evidence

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
                rows[each] = _scores(each.member, classifiers, threads)
    return [row for each in evidence for row in rows.get(each, [])]


def _scores(
    member: Member, classifiers: dict[bool, Classifier], threads: int
) -> list[dict[str, Any]]:
    subject, truth = member.row.load()
    anatomy, grid = place(subject, Team()), subject.scan.grid
    features, rows = Features.measure(subject.values(anatomy.lattice), anatomy), []
    for spatial, classifier in classifiers.items():
        model = Prediction.build(classifier, features, anatomy, grid, LESION_THRESHOLD)
        chains = sample(model, Sampling(warmup=0, draws=150), threads)
        probability = pooled_mean([chain.moments["probability"] for chain in chains])[0]
        labels = model.lesions.label(probability[model.sites] > LESION_THRESHOLD)
        found = scatter(labels, anatomy.lattice.voxels()[model.sites], grid.shape) != 0
        loads = [volume for chain in chains for volume in chain.traces["volume_ml"]]
        low, high = np.quantile(loads, [0.025, 0.975]).tolist()
        rows.append(
            {"flair": member.record()["flair"]["name"], "spatial": spatial}
            | lesion_scores(found, truth, grid)
            | {"q025": low, "q975": high}
        )
    return rows
