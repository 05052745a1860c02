"""One scan of a cohort: its fit, which is skipped if it is done and resumed if it was stopped."""

import gc
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

from gmrfseg.base.errors import InUse, explain
from gmrfseg.io.files import make_folder
from gmrfseg.io.pet.sidecar import blood_beside, sidecars_of
from gmrfseg.io.write import write_json

#: In a scan's folder: what was last asked for, and why it failed if it did.
RECORD = "task.json"


class Outcome(NamedTuple):
    status: Literal["done", "skipped", "failed"]
    error: str | None = None


@dataclass(frozen=True)
class Task:
    """A call of `gmrfseg.fit`, whose paths are all absolute, so that any node can make it."""

    name: str
    scan: Path
    folder: Path
    options: Mapping[str, Any]
    overwrite: bool = False

    def is_done(self) -> bool:
        """Whether the folder holds the whole result of these options, on these very files."""
        return (
            not self.overwrite
            and self.summary() is not None
            and self._record() == {"request": self._request()}
        )

    def run(self, threads: int | None) -> Outcome:
        """Never raises for a fault of the scan or of its run; a signal passes through."""
        if self.is_done():
            return Outcome("skipped")
        request = self._request()
        try:
            self.forget_error()
            self._fit(threads)
            write_json(self.folder / RECORD, {"request": request})
        except InUse as error:
            return Outcome("failed", str(error))
        except Exception as error:
            return self.fail(explain(error))
        return Outcome("done")

    def fail(self, error: str) -> Outcome:
        with suppress(OSError, ValueError):
            make_folder(self.folder)
            write_json(self.folder / RECORD, {"error": error})
        return Outcome("failed", error)

    def forget_error(self) -> None:
        if self.error():
            (self.folder / RECORD).unlink(missing_ok=True)

    def error(self) -> str | None:
        return self._record().get("error")

    def summary(self) -> dict[str, Any] | None:
        """That of a finished run."""
        summary = read_json(self.folder / "summary.json")
        return summary if summary.get("complete") else None

    def _fit(self, threads: int | None) -> None:
        from gmrfseg.api.fit import fit_with  # Only a worker needs the samplers.

        mode: dict[str, Any] = {"overwrite": self.overwrite, "resume": not self.overwrite}
        fit_with(self.scan, output=self.folder, threads=threads, **mode, **self.options)
        gc.collect(1)  # The commands collect seldom, and a report's figures are garbage in cycles.

    def _record(self) -> dict[str, Any]:
        return read_json(self.folder / RECORD)

    def _request(self) -> Any:
        """The options, with each file's size and time. If those change, `fit` compares data."""
        request = {"scan": self.scan, "beside": _beside(self.scan), **self.options}
        return json.loads(json.dumps(request, default=_stamp))


def _beside(scan: Path) -> list[Path]:
    files = [scan, *blood_beside(scan)]
    return [*files[1:], *(sidecar for file in files for sidecar in sidecars_of(file))]


def _stamp(value: object) -> object:
    if not isinstance(value, os.PathLike):
        return str(value)
    with suppress(OSError):
        status = os.stat(value)
        return [os.fspath(value), status.st_size, status.st_mtime_ns]
    return os.fspath(value)


def read_json(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        if isinstance(content := json.loads(path.read_text("utf-8")), dict):
            return content
    return {}
