"""Sampling that saves its chains in a folder as it goes, and can resume from there."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from threadpoolctl import threadpool_limits

from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import announce, warning
from gmrfseg.base.progress import OnProgress
from gmrfseg.inference.mcmc.chain import Chain
from gmrfseg.inference.mcmc.driver import sample
from gmrfseg.inference.mcmc.model import Model
from gmrfseg.inference.mcmc.sampling import Sampling
from gmrfseg.machine.kernels import on_first_compile
from gmrfseg.machine.memory import check_memory, return_freed_memory
from gmrfseg.runs import store
from gmrfseg.runs.folder import RunFolder
from gmrfseg.runs.posterior import Posterior
from gmrfseg.runs.record import RunRecord

log = logging.getLogger("gmrfseg")

#: The settings that a resumed run may change. The digest guards what the last two do.
_FREE_ON_RESUME = ("draws", "threads", "template_space", "resample", "extract_brain")


@contextmanager
def computing() -> Iterator[None]:
    """One BLAS thread: the matrices are small, and a sum split among threads rounds differently."""
    with threadpool_limits(1), on_first_compile(_announce_compiling):
        yield


def check_room(model: Model, sampling: Sampling) -> None:
    """Each chain holds the mean of every map, and perhaps its spread and a draw."""
    maps, streamed = model.recording.maps.items(), model.streamed
    values = sum(math.prod(q.shape) * (1 + q.spread + (name not in streamed)) for name, q in maps)
    needed = 4 * sampling.chains * values
    check_memory(needed, "Sampling", "use a smaller mask, or fewer chains or classes")


def sample_with_checkpoints(
    model: Model,
    record: RunRecord,
    sampling: Sampling,
    folder: RunFolder | None,
    *,
    resume: bool,
    progress: OnProgress | None,
    digests_since: int = 1,
) -> Posterior:
    """Sample, and keep ``posterior.h5`` up to date in a folder that the caller holds.

    A checkpoint of a format before `digests_since` measured the same scans to slightly other
    values, so its digest cannot tell whether they are the same.
    """
    earlier = None
    if folder and resume and folder.checkpoint.exists():
        earlier = _earlier_chains(folder.checkpoint, record, model, digests_since)
        log.info("Resuming after step %d.", earlier[0].iteration)

    def save(chains: list[Chain], complete: bool) -> None:
        assert folder
        folder.replace_posterior(Posterior(record, model.recording, chains, complete))
        return_freed_memory()

    threads, saving = record.effort.threads, save if folder else None
    chains = sample(model, sampling, threads, resume=earlier, save=saving, progress=progress)
    return Posterior(record, model.recording, chains, complete=True)


def _earlier_chains(path: Path, record: RunRecord, model: Model, digests_since: int) -> list[Chain]:
    """The chains of the run in `path`, which must be a run of `record`."""
    earlier = store.read_posterior(path)
    remedy = "repeat the first command with --resume, or start again with --overwrite"
    if earlier.record.pipeline != record.pipeline:
        raise InputError(f"{path} is a run of the {earlier.record.pipeline} pipeline; {remedy}.")
    for name, value in record.settings.items():
        # A setting that the file lacks is newer than its release; see `Options.continuing`.
        before = earlier.record.settings.get(name, value)
        if name not in _FREE_ON_RESUME and before != value:
            raise InputError(f"{path} was run with {name} = {before}, not {value}; {remedy}.")
    if store.FORMAT.version_of(path) < digests_since and earlier.recording == model.recording:
        message = f"{path} is of an earlier release, and is taken to be of the same scans."
        announce([warning("resumed_unchecked", message)])
    elif earlier.record.digest != record.digest:
        raise InputError(f"{path} was run on other images or another mask; {remedy}.")
    return earlier.chains


def _announce_compiling() -> None:
    log.info("Compiling the kernels for this machine; later runs will skip this.")
