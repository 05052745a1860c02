"""What `fit`, `regress` and `smooth` do alike: guard the folder, sample, and write the results."""

import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import announce
from gmrfseg.base.kinds import check_whole
from gmrfseg.base.options import Options
from gmrfseg.base.progress import OnProgress
from gmrfseg.inference.mcmc.model import Model
from gmrfseg.inference.mcmc.sampling import Sampling
from gmrfseg.io.lock import check_free, locked
from gmrfseg.io.write import plain
from gmrfseg.machine.memory import return_freed_memory
from gmrfseg.machine.threads import available_threads
from gmrfseg.runs import store
from gmrfseg.runs.checkpoints import check_room, sample_with_checkpoints
from gmrfseg.runs.folder import SUMMARY, check_run_folder
from gmrfseg.runs.posterior import Posterior, Study
from gmrfseg.runs.result import Result, findings_of, write_exports

log = logging.getLogger("gmrfseg")


@dataclass(frozen=True)
class Run:
    """One call of those. `exports` are the files that it may write; `inputs`, those it must not."""

    sampling: Sampling
    threads: int
    folder: Path | None
    resume: bool
    overwrite: bool
    progress: OnProgress | None
    exports: Sequence[str] = ()
    inputs: Sequence[Path] = ()
    slim: bool = False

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

    def writing(self, exports: Sequence[str], sources: Iterable[object]) -> Self:
        """This run, once its folder is known to take `exports` with no loss of any `sources`."""
        files = [Path(source) for source in sources if isinstance(source, str | os.PathLike)]
        run = replace(self, exports=exports, inputs=files)
        if run.folder:
            check_free(run.folder)
        run._check_folder()
        return run

    def earlier(self, pipeline: str) -> Study | None:
        """The run of this pipeline that is being resumed, if any."""
        if not (self.folder and self.resume and (self.folder / store.FILE_NAME).exists()):
            return None
        study = store.read_study(self.folder / store.FILE_NAME)
        return study if study.pipeline == pipeline else None

    @contextmanager
    def claim(self, model: Model) -> Iterator[None]:
        # Asking what it records also has the model simulate any table that it needs.
        check_room(model, self.sampling)
        del model  # The caller frees it while the folder is still claimed.
        with locked(self.folder) if self.folder else nullcontext():
            # Another run may have come and gone while this one prepared.
            self._check_folder()
            yield

    def sample(self, model: Model, study: Study, options: Options) -> Posterior:
        """The study's own settings are those that were chosen from the data."""
        common = self.sampling.settings() | {"threads": self.threads} | options.settings()
        study = replace(study, settings=plain(common | study.settings))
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
            if self.slim:
                (self.folder / store.FILE_NAME).unlink()
        announce(each for each in findings_of(result) if each not in posterior.study.findings)
        return result

    def _check_folder(self) -> None:
        if self.folder:
            resumes = self.resume and (self.folder / store.FILE_NAME).exists()
            if self.resume and not resumes and (self.folder / SUMMARY).exists():
                raise InputError(
                    f"{self.folder} already holds results, but no {store.FILE_NAME} to go on "
                    "from, as after --slim; start again with --overwrite."
                )
            check_run_folder(self.folder, self.exports, self.overwrite or resumes, self.inputs)


def _introduce(study: Study) -> None:
    count, voxels = len(study.class_names), f"{len(study.voxels):,}"
    if count:
        classes = f"{count} classes" if count > 1 else "one class"
        log.info("Using the %s pipeline: %s on %s voxels.", study.pipeline, classes, voxels)
    else:
        log.info("Running %s on %s voxels.", study.pipeline, voxels)
    announce(study.findings)
