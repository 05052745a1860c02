"""`gmrfseg.train`: from a manifest of labelled FLAIRs to a lesion classifier."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from gmrfseg import __version__
from gmrfseg.errors import InputError
from gmrfseg.io.files import check_folder
from gmrfseg.io.lock import check_free, locked
from gmrfseg.io.write import plain
from gmrfseg.mcmc import store
from gmrfseg.mcmc.driver import OnProgress
from gmrfseg.mcmc.posterior import Posterior, Study
from gmrfseg.pipelines.lesion.cells import Cells
from gmrfseg.pipelines.lesion.classifier import Classifier, write_classifier
from gmrfseg.pipelines.lesion.cohort import COLUMNS, Member, check_rows, read_rows
from gmrfseg.pipelines.lesion.evidence import Evidence, from_mask, from_scan
from gmrfseg.pipelines.lesion.learning import learn
from gmrfseg.pipelines.lesion.validation import cross_validation, folds
from gmrfseg.running import computing, run
from gmrfseg.settings import Sampling, check_whole
from gmrfseg.star.model import StarModel
from gmrfseg.threads import available_threads

log = logging.getLogger("gmrfseg")

#: The model and each fold of a cross-validation have a checkpoint, in a folder of their own.
_CHECKPOINTS = f"*/{store.FILE_NAME}"


def train(
    manifest: str | os.PathLike[str],
    *,
    output: str | os.PathLike[str],
    symmetric: bool = False,
    spatial: bool = True,
    augment: int = 0,
    cross_validate: bool = False,
    description: str = "",
    resample: bool = False,
    chains: int = Sampling.chains,
    warmup: int | None = None,
    draws: int | None = None,
    seed: int = Sampling.seed,
    threads: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
) -> dict[str, Any]:
    """Train a lesion classifier, and write its model file.

    Parameters
    ----------
    manifest
        A table with the columns ``flair`` and ``lesion``, and perhaps ``t1`` and ``mask``.
    symmetric, spatial
        Whether the spatial effect is the same in both hemispheres, and whether there is one.
    augment
        Also train on so many copies of each scan, as other scanners might have made it.
    cross_validate
        Score each scan under a model that saw neither it nor its mask.
    description
        A sentence on the data, which every report of the model repeats.
    resample, chains, warmup, draws, seed, threads, progress
        As for `gmrfseg.fit`.
    resume, overwrite
        Continue from the checkpoints in the folder beside the model file, or replace both.

    Returns
    -------
    dict
        The record that the model file holds, with any scores under ``"cross_validation"``.

    Raises
    ------
    InputError
        For bad input, with the row named, before any file is written.
    """
    sampling = Sampling(chains=chains, warmup=warmup, draws=draws, seed=seed)
    check_whole("--threads", threads, 1, 4096)
    check_whole("--augment", augment, 0, 100)
    if symmetric and not spatial:
        raise InputError("--no-spatial leaves no effect to mirror; leave out --symmetric.")
    if resume and overwrite:
        raise InputError("--resume continues the training; leave out --overwrite.")
    path, rows = Path(output), read_rows(Path(manifest), resample)
    files = [Path(manifest), *filter(None, (getattr(r, c) for r in rows for c in COLUMNS))]
    folder = path.parent / f"{path.stem}_checkpoints"
    check_free(folder)
    resumes = resume and any(folder.glob(_CHECKPOINTS))
    check_folder(path.parent, [path.name], overwrite=overwrite or resumes, inputs=files)
    check_folder(folder, [f"model/{store.FILE_NAME}"], overwrite=overwrite or resume)
    members = check_rows(rows)
    held_out = folds(members) if cross_validate else []
    threads = threads or available_threads()
    progress = progress or (lambda phase, done, planned: None)

    settings = plain(
        asdict(sampling) | {"symmetric": symmetric, "spatial": spatial, "augment": augment}
    )

    def fit(evidence: Sequence[Evidence], spatial: bool, name: str) -> Classifier:
        def sample(model: StarModel, study: Study) -> Posterior:
            study = replace(study, settings=settings | {"threads": threads})
            with locked(folder / name):
                return run(model, study, sampling, folder / name, resume=resume, progress=progress)

        return learn(evidence, cells, spatial=spatial, sampling=sampling, run=sample)

    with computing():
        cells = Cells.build(symmetric)
        evidence = list(_gather(members, cells, augment, seed, progress))
    with computing(), locked(folder):
        for checkpoint in [] if resume else folder.glob(_CHECKPOINTS):
            checkpoint.unlink()
        classifier = fit(evidence, spatial, "model")
        record = {
            "version": __version__,
            "description": str(description),
            "settings": settings,
            "subjects": [member.record() for member in members],
        } | classifier.training
        for warning in record["warnings"]:
            log.warning(warning)
        # Cross-validation takes long, and stopping it must not lose the model.
        write_classifier(path, replace(classifier, training=record))
        if held_out:
            record["cross_validation"] = cross_validation(evidence, held_out, fit, spatial, threads)
            write_classifier(path, replace(classifier, training=record))
    return record


def _gather(
    members: Sequence[Member], cells: Cells, copies: int, seed: int, progress: OnProgress
) -> Iterator[Evidence]:
    with_flair, scans = [member for member in members if member.row.flair], []
    for index, member in enumerate(with_flair):
        progress("measuring scans", index, len(with_flair))
        scans.append(from_scan(member, cells, copies, np.random.default_rng([seed, index, 1])))
    yield from scans
    yield from (from_mask(member, cells, scans) for member in members if not member.row.flair)
