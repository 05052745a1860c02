"""What `fit`, `regress` and `smooth` do alike: guard the folder, sample, and write the results."""

import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Self

from gmrfseg.errors import InputError
from gmrfseg.io.lock import check_free, locked
from gmrfseg.io.write import plain
from gmrfseg.mcmc import store
from gmrfseg.mcmc.driver import OnProgress
from gmrfseg.mcmc.model import Model
from gmrfseg.mcmc.posterior import Posterior, Study
from gmrfseg.results.folder import check_run_folder, export_names
from gmrfseg.results.result import Result
from gmrfseg.running import check_room, run
from gmrfseg.settings import Sampling, check_whole
from gmrfseg.threads import available_threads

log = logging.getLogger("gmrfseg")


@dataclass(frozen=True)
class Job:
    """`exports` are the files that it may write, and `inputs` those that it must not."""

    sampling: Sampling
    threads: int
    folder: Path | None
    resume: bool
    overwrite: bool
    progress: OnProgress | None
    exports: Sequence[str] = ()
    inputs: Sequence[Path] = ()

    @classmethod
    def checked(
        cls,
        sampling: Sampling,
        threads: int | None,
        output: str | os.PathLike[str] | None,
        resume: bool,
        overwrite: bool,
        progress: OnProgress | None,
    ) -> Self:
        check_whole("--threads", threads, 1, 4096)
        if resume and (overwrite or output is None):
            raise InputError(
                "--resume continues the run in the output folder; give -o, and no --overwrite."
            )
        folder = None if output is None else Path(output)
        return cls(sampling, threads or available_threads(), folder, resume, overwrite, progress)

    def writing(self, pipeline: str, sources: Iterable[object], terms: Sequence[str] = ()) -> Self:
        """This job, once its folder is known to take a run of `pipeline`."""
        files = [Path(source) for source in sources if isinstance(source, str | os.PathLike)]
        job = replace(self, exports=export_names(pipeline, terms), inputs=files)
        if job.folder:
            check_free(job.folder)
        job._check_folder()
        return job

    @contextmanager
    def claim(self, model: Model) -> Iterator[None]:
        # Asking what it records also has the model simulate any table that it needs.
        check_room(model, self.sampling)
        with locked(self.folder) if self.folder else nullcontext():
            # Another run may have come and gone while this one prepared.
            self._check_folder()
            yield

    def sample(self, model: Model, study: Study) -> Posterior:
        common = asdict(self.sampling) | {"threads": self.threads}
        study = replace(study, settings=plain(common | study.settings))
        _announce(study)
        return run(
            model, study, self.sampling, self.folder, resume=self.resume, progress=self.progress
        )

    def finish(self, posterior: Posterior) -> Result:
        """The model's memory is best freed before this."""
        result = Result(posterior)
        if self.folder:
            result._export(self.folder, self.threads)
        for warning in result.summary["warnings"][len(posterior.study.warnings) :]:
            log.warning(warning)
        return result

    def _check_folder(self) -> None:
        if self.folder:
            resumes = self.resume and (self.folder / store.FILE_NAME).exists()
            check_run_folder(self.folder, self.exports, self.overwrite or resumes, self.inputs)


def _announce(study: Study) -> None:
    count, voxels = len(study.class_names), f"{len(study.voxels):,}"
    if count:
        classes = f"{count} classes" if count > 1 else "one class"
        log.info("Using the %s pipeline: %s on %s voxels.", study.pipeline, classes, voxels)
    else:
        log.info("Running %s on %s voxels.", study.pipeline, voxels)
    for note in study.notes:
        log.info(note)
    for warning in study.warnings:
        log.warning(warning)
