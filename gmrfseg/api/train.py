"""`gmrfseg.train`: from a manifest of labelled FLAIRs to a lesion classifier."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import announce, warning
from gmrfseg.base.kinds import check_whole
from gmrfseg.base.progress import no_progress
from gmrfseg.base.version import __version__
from gmrfseg.inference.mcmc.sampling import Sampling
from gmrfseg.inference.star.model import StarModel
from gmrfseg.io.folder import OutputFolder
from gmrfseg.io.lock import check_free, locked
from gmrfseg.io.write import plain
from gmrfseg.machine.threads import available_threads
from gmrfseg.pipelines.lesion.classifier import Classifier, write_classifier
from gmrfseg.pipelines.lesion.features import SPANS
from gmrfseg.pipelines.lesion.options import TrainingOptions
from gmrfseg.pipelines.lesion.training.cells import Cells
from gmrfseg.pipelines.lesion.training.cohort import check_rows, read_rows
from gmrfseg.pipelines.lesion.training.evidence import Evidence, Gathering, gather
from gmrfseg.pipelines.lesion.training.learning import choose_features, learn
from gmrfseg.pipelines.lesion.training.validation import cross_validation, folds
from gmrfseg.runs import store
from gmrfseg.runs.checkpoints import computing, sample_with_checkpoints
from gmrfseg.runs.folder import RunFolder
from gmrfseg.runs.posterior import Posterior
from gmrfseg.runs.record import RunRecord

#: The model and each fold of a cross-validation have a checkpoint, in a folder of their own.
_CHECKPOINTS = f"*/{store.FILE_NAME}"

#: From this version of the checkpoints on, scans are placed by the atlas's warp.
_PLACED_BY_THE_ATLAS = 3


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
        A table with the columns ``flair`` and ``lesion``, and perhaps ``t1``, ``mask`` and
        ``site``.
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

    Examples
    --------
    With a table ``patients.tsv`` whose columns are ``flair`` and ``lesion``:

    >>> record = gmrfseg.train("patients.tsv", output="model.h5", spatial=False, draws=20)
    >>> record["settings"]["spatial"]
    False
    """
    sampling, options = Sampling.among(locals()), TrainingOptions.among(locals())
    check_whole("--threads", threads, 1, 4096)
    if resume and overwrite:
        raise InputError("--resume continues the training; leave out --overwrite.")
    path, rows = Path(output), read_rows(Path(manifest), resample)
    files = [Path(manifest), *(path for row in rows for path in row.files.values() if path)]
    folder = path.parent / f"{path.stem}_checkpoints"
    check_free(folder)
    target, earlier = OutputFolder(path.parent, "model"), sorted(folder.glob(_CHECKPOINTS))
    target.check([path.name], overwrite=overwrite or (resume and bool(earlier)), inputs=files)
    for part in dict.fromkeys([folder / "model", *(each.parent for each in earlier)]):
        _checkpoints(part, resume).check([store.FILE_NAME], overwrite=overwrite or resume)
    members = check_rows(rows)
    held_out = folds(members) if cross_validate else []
    threads = threads or available_threads()
    progress = progress or no_progress

    settings = plain(sampling.settings() | options.settings())

    def fit(evidence: Sequence[Evidence], spatial: bool, name: str) -> Classifier:
        def sample(model: StarModel, record: RunRecord) -> Posterior:
            record = replace(record, settings=settings | {"threads": threads})
            with _checkpoints(folder / name, resume).held() as own:
                return sample_with_checkpoints(
                    model,
                    record,
                    sampling,
                    own,
                    resume=resume,
                    progress=progress,
                    digests_since=_PLACED_BY_THE_ATLAS,
                )

        begun = _features_in(folder / name / store.FILE_NAME) if resume else []
        features = begun or choose_features(evidence, cells, threads)
        classifier = learn(
            evidence, cells, features=features, spatial=spatial, sampling=sampling, run=sample
        )
        used = {id(each.member) for each in evidence}
        subjects = [member.record() for member in members if id(member) in used]
        return replace(
            classifier, training={"settings": settings, "subjects": subjects} | classifier.training
        )

    def save(classifier: Classifier) -> None:
        with target.held(wait=True):
            target.write(path.name, write_classifier, classifier)

    with computing(), ExitStack() as stack:
        cells, scratch = Cells.build(symmetric), Path(stack.enter_context(TemporaryDirectory()))
        evidence = list(gather(members, Gathering(cells, augment, seed, scratch), progress))
        stack.enter_context(locked(folder))
        for checkpoint in [] if resume else earlier:
            with RunFolder(checkpoint.parent).held() as stale:
                stale.remove([checkpoint.name])
        classifier = fit(evidence, spatial, "model")
        record: dict[str, Any] = {
            "version": __version__,
            "description": str(description),
        } | classifier.training
        announce(warning("odd_training", message) for message in record["warnings"])
        # Cross-validation takes long, and stopping it must not lose the model.
        save(replace(classifier, training=record))
        if held_out:
            record["cross_validation"] = cross_validation(evidence, held_out, fit, spatial, threads)
            save(replace(classifier, training=record))
    return record


def _checkpoints(path: Path, resume: bool) -> RunFolder:
    folder = RunFolder(path)
    if resume:
        folder.resume()
    return folder


def _features_in(checkpoint: Path) -> list[str]:
    """Those that a training began with, which it keeps; none if it has not begun."""
    traces = store.read_posterior(checkpoint).recording.traces if checkpoint.exists() else {}
    return [name for name in traces if name in SPANS]
