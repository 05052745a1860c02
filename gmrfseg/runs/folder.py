"""The files of a run's folder."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from gmrfseg.base.errors import InputError
from gmrfseg.io.files import read_json
from gmrfseg.io.folder import OutputFolder
from gmrfseg.runs import store
from gmrfseg.runs.posterior import Posterior

REPORT, SUMMARY, THUMBNAIL = "report.html", "summary.json", "thumbnail.png"


def read_summary(folder: Path) -> dict[str, Any]:
    summary = read_json(folder / SUMMARY)
    if summary.keys() >= {"classes", "inputs", "pipeline", "settings"}:
        return summary
    raise InputError(
        f"{folder} holds no {SUMMARY} of gmrfseg; give the output folder of a finished run."
    )


class RunFolder(OutputFolder):
    """`kept` are the run's inputs. One that an earlier run wrote here is never deleted."""

    def __init__(self, path: Path, kept: Iterable[Path] = ()) -> None:
        super().__init__(path, "run")
        self.checkpoint, self._kept = path / store.FILE_NAME, list(kept)

    def check_exports(self, exports: Sequence[str], *, overwrite: bool) -> None:
        """Refuse a folder that cannot take these maps and tables, or not without loss."""
        # The names may come from a stored file, and must not lead out of the folder.
        if odd := [name for name in exports if not re.fullmatch(r"[\w-]+(\.\w+)+", name)]:
            raise InputError(f"A run's file cannot be named {odd[0]}; its files were changed.")
        self.check([*exports, REPORT, SUMMARY], overwrite=overwrite, inputs=self._kept)

    def check_run(self, exports: Sequence[str], *, overwrite: bool) -> None:
        self.check_exports([store.FILE_NAME, *exports], overwrite=overwrite)

    def resume(self) -> bool:
        """Whether there is a checkpoint to go on from. It may have been copied here by itself."""
        if not self.checkpoint.exists():
            return False
        store.FORMAT.version_of(self.checkpoint)
        self.claim(store.FILE_NAME)
        return True

    def replace_posterior(self, posterior: Posterior) -> None:
        """Remove the files that were built from an earlier ``posterior.h5``, and write this one."""

        def write(path: Path) -> None:
            store.write_posterior(path, posterior)
            self.remove_exports()

        self.write(store.FILE_NAME, write)

    def remove_exports(self) -> None:
        """The summary goes first, so a folder that has it is whole."""
        kept = {path.resolve() for path in (self.checkpoint, *self._kept)}
        names = [name for name in self.names() if (self.path / name).resolve() not in kept]
        self.remove(sorted(names, key=lambda name: name != SUMMARY))
