"""What `fit`, `regress` and `smooth` do alike: guard the folder, sample, and write the results."""

import logging
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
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
from gmrfseg.runs.checkpoints import check_room, sample_with_checkpoints
from gmrfseg.runs.folder import SUMMARY, RunFolder
from gmrfseg.runs.outputs import Outputs
from gmrfseg.runs.posterior import Posterior, Study
from gmrfseg.runs.result import Result, findings_of, outputs_of, write_exports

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
    """

    sampling: Sampling
    threads: int
    folder: RunFolder | None
    resume: bool
    overwrite: bool
    progress: OnProgress | None
    slim: bool = False
    keeps_posterior: bool = False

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

    def earlier(self, pipeline: str) -> Study | None:
        """The run of this pipeline that is being resumed, if any."""
        if not (self.folder and self.resume and self.folder.checkpoint.exists()):
            return None
        study = store.read_study(self.folder.checkpoint)
        return study if study.pipeline == pipeline else None

    def described(self, study: Study, options: Options) -> Study:
        """The study's own settings are those that were chosen from the data."""
        common = self.sampling.settings() | {"threads": self.threads} | options.settings()
        return replace(study, settings=plain(common | study.settings))

    @contextmanager
    def claim(self, model: Model, study: Study) -> Iterator[None]:
        # Asking what it records also has the model simulate any table that it needs.
        check_room(model, self.sampling)
        exports = outputs_of(Result(Posterior(study, model.recording, [], False))).files
        del model  # The caller frees it while the folder is still claimed.
        self._check_folder(exports(slim=self.slim))
        with self.folder.held() if self.folder else nullcontext():
            # Another run may have come and gone in between.
            self._check_folder([])
            yield

    def sample(self, model: Model, study: Study) -> Posterior:
        _introduce(study)
        return_freed_memory()
        return sample_with_checkpoints(
            model, study, self.sampling, self.folder, resume=self.resume, progress=self.progress
        )

    def finish(self, posterior: Posterior, *, last_use: bool = False) -> Result:
        """The model's memory is best freed before this."""
        return_freed_memory()
        result = Result(posterior)
        if self.folder:
            write_exports(result, self.folder, self.threads, slim=self.slim, last_use=last_use)
            if self.slim and not self.keeps_posterior:
                self.folder.remove([store.FILE_NAME])
        announce(each for each in findings_of(result) if each not in posterior.study.findings)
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


def _introduce(study: Study) -> None:
    count, voxels = len(study.class_names), f"{len(study.voxels):,}"
    if count:
        classes = f"{count} classes" if count > 1 else "one class"
        log.info("Using the %s pipeline: %s on %s voxels.", study.pipeline, classes, voxels)
    else:
        log.info("Running %s on %s voxels.", study.pipeline, voxels)
    announce(study.findings)
