"""What `fit`, `regress` and `smooth` do alike: guard the folder, sample, and write the results."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import announce
from gmrfseg.base.kinds import check_whole
from gmrfseg.base.options import Options
from gmrfseg.base.progress import OnProgress
from gmrfseg.inference.mcmc.model import Model
from gmrfseg.inference.mcmc.sampling import Sampling
from gmrfseg.io.lock import check_free
from gmrfseg.io.write import plain
from gmrfseg.machine.memory import return_freed_memory
from gmrfseg.machine.threads import available_threads
from gmrfseg.runs import store
from gmrfseg.runs.checkpoints import check_room, computing, sample_with_checkpoints
from gmrfseg.runs.folder import SUMMARY, RunFolder
from gmrfseg.runs.outputs import Outputs
from gmrfseg.runs.pipeline import AnyPipeline
from gmrfseg.runs.posterior import Posterior
from gmrfseg.runs.record import RunRecord
from gmrfseg.runs.result import Result, findings_of, write_exports

log = logging.getLogger("gmrfseg")


@dataclass(frozen=True)
class Run:
    """One call of those.

    Attributes
    ----------
    slim
        Whether to write only the tables, the label maps and the report.
    keeps_posterior
        Whether ``posterior.h5`` stays even then, for the caller to remove.
    cohort_page
        The way to it from the folder, if this is a scan of a cohort.
    """

    sampling: Sampling
    threads: int
    folder: RunFolder | None
    resume: bool
    overwrite: bool
    progress: OnProgress | None
    slim: bool = False
    keeps_posterior: bool = False
    cohort_page: str | None = None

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
        folder = None if output is None else RunFolder(Path(output))
        return cls(sampling, threads or available_threads(), folder, resume, overwrite, progress)

    def writing(
        self, outputs: type[Outputs], settings: Mapping[str, Any], sources: Iterable[object]
    ) -> Self:
        """This run, once its folder is known to take its files with no loss of any `sources`."""
        if not self.folder:
            return self
        check_free(self.folder.path)
        files = [Path(source) for source in sources if isinstance(source, str | os.PathLike)]
        run = replace(self, folder=RunFolder(self.folder.path, files))
        run._check_folder(outputs.certain_files(settings, slim=self.slim))
        return run

    def earlier(self, pipeline: str) -> RunRecord | None:
        """The run of this pipeline that is being resumed, if any."""
        if not (self.folder and self.resume and self.folder.checkpoint.exists()):
            return None
        record = store.read_record(self.folder.checkpoint)
        return record if record.pipeline == pipeline else None

    @contextmanager
    def sampled(
        self, outputs: type[Outputs], options: Options, build: Callable[[], tuple[Model, RunRecord]]
    ) -> Iterator[Posterior]:
        """Build the model, sample it and free it. The folder stays held, for `finish`."""
        with computing(), ExitStack() as stack:
            model, record = build()
            # The record's own settings are those that were chosen from the data.
            common = self.sampling.settings() | {"threads": self.threads} | options.settings()
            record = replace(record, settings=plain(common | record.settings))
            # Asking what it records also has the model simulate any table that it needs.
            check_room(model, self.sampling)
            unsampled = outputs(Posterior(record, model.recording, [], complete=False))
            self._check_folder(unsampled.files(slim=self.slim))
            if self.folder:
                stack.enter_context(self.folder.held())
                self._check_folder([])  # Another run may have come and gone in between.
            _introduce(record)
            return_freed_memory()
            posterior = sample_with_checkpoints(
                model,
                record,
                self.sampling,
                self.folder,
                resume=self.resume,
                progress=self.progress,
            )
            del model
            yield posterior

    def finish(self, posterior: Posterior, pipeline: AnyPipeline) -> Result:
        return_freed_memory()
        result = Result(posterior, pipeline)
        if self.folder:
            write_exports(
                result, self.folder, self.threads, slim=self.slim, cohort_page=self.cohort_page
            )
            if self.slim and not self.keeps_posterior:
                self.folder.remove([store.FILE_NAME])
        announce(each for each in findings_of(result) if each not in posterior.record.findings)
        return result

    def _check_folder(self, exports: Sequence[str]) -> None:
        if not self.folder:
            return
        resumes = self.resume and self.folder.resume()
        if self.resume and not resumes and SUMMARY in self.folder.names():
            raise InputError(
                f"{self.folder.path} already holds results, but no {store.FILE_NAME} to go on "
                "from, as after --slim; start again with --overwrite."
            )
        self.folder.check_run(exports, overwrite=self.overwrite or resumes)


def _introduce(record: RunRecord) -> None:
    count, voxels = len(record.class_names), f"{len(record.voxels):,}"
    if count:
        classes = f"{count} classes" if count > 1 else "one class"
        log.info("Using the %s pipeline: %s on %s voxels.", record.pipeline, classes, voxels)
    else:
        log.info("Running %s on %s voxels.", record.pipeline, voxels)
    announce(record.findings)
