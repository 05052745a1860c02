"""What the terminal shows: messages and progress on stderr, results on stdout.

rich is imported where it is used, and every user's text is printed without markup.
"""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gmrfseg.io.files import stem

if TYPE_CHECKING:
    from rich.console import Console

    from gmrfseg import Result

OnProgress = Callable[[str, int, int], None]

#: In a log file, a line for each phase, and then one at most this often.
_LINE_SECONDS = 10.0


def _console(stderr: bool = False) -> "Console":
    from rich.console import Console

    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


@contextmanager
def messages_and_progress(quiet: bool, bar: bool = True) -> Iterator[OnProgress | None]:
    """Print the library's log, and yield a callback that shows progress. Quiet keeps warnings."""
    console = _console(stderr=True)

    class Printer(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.levelno >= logging.WARNING:
                console.print(f"Warning: {record.getMessage()}", style="yellow")
            else:
                console.print(record.getMessage())

    log, printer = logging.getLogger("gmrfseg"), Printer()
    level = log.level
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    log.addHandler(printer)
    try:
        if quiet or not bar:
            yield None
        elif console.is_interactive:
            with _bar(console) as show:
                yield show
        else:
            yield _PlainLines(console)
    finally:
        log.removeHandler(printer)
        log.setLevel(level)


@contextmanager
def _bar(console: "Console") -> Iterator[OnProgress]:
    from rich import progress

    with progress.Progress(
        progress.SpinnerColumn(),
        "{task.description}",
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        "left",
        console=console,
        transient=True,
    ) as bar:
        task = bar.add_task("reading", total=None)

        def show(phase: str, done: int, planned: int) -> None:
            bar.update(task, description=phase, completed=done, total=planned)

        yield show


class _PlainLines:
    def __init__(self, console: "Console") -> None:
        self._console, self._phase, self._next_line = console, "", 0.0
        self._start: tuple[float, int] | None = None
        self._done = 0

    def __call__(self, phase: str, done: int, planned: int) -> None:
        now = time.monotonic()
        # The chains' phases share one count, and each phase before them has its own.
        if self._start is None or done <= max(self._start[1], self._done - 1):
            self._start = now, done
        self._done = done
        if phase == self._phase and now < self._next_line:
            return
        self._phase, self._next_line = phase, now + _LINE_SECONDS
        began, first = self._start
        line = f"{phase}: {done}/{planned}" + " steps" * ("scans" not in phase)
        if first < done < planned:
            seconds = round((now - began) / (done - first) * (planned - done))
            line += f", {timedelta(seconds=seconds)} left"
        self._console.print(line)


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """A table with its first column of names, and the others of numbers."""
    from rich import box
    from rich.table import Column, Table

    columns = [
        Column(h, justify="right" if i else "left", overflow="fold") for i, h in enumerate(header)
    ]
    table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False)
    for row in rows:
        table.add_row(*row)
    _console().print(table, soft_wrap=False)


def run_and_show(function: Callable[..., "Result"], source: Path, options: dict[str, Any]) -> None:
    """Call the library with a command's options. The output is named after `source` by default."""
    folder = options["output"] = options["output"] or Path(f"{stem(source)}_gmrfseg")
    quiet = options.pop("quiet")
    with messages_and_progress(quiet) as progress:
        result = function(**options, progress=progress)
    if not quiet:
        print_result(result, folder)


def print_result(result: "Result", folder: Path) -> None:
    from gmrfseg.results.folder import REPORT
    from gmrfseg.results.summary import verdict

    _TABLES.get(result.summary["pipeline"], _print_classes)(result)
    console = _console()
    console.print(f"Report: {folder / REPORT}")
    console.print(verdict(result.summary), style="green" if result.summary["converged"] else "red")


def _volume(row: dict[str, Any]) -> list[str]:
    from gmrfseg.results.summary import rounded

    volume, low, high = (rounded(row[key], row["sd"]) for key in ("volume_ml", "q025", "q975"))
    return [volume, f"{low} to {high}"]


def _print_classes(result: "Result") -> None:
    from gmrfseg.results.summary import rounded

    parameters = result.summary["parameters"]
    rows = []
    for row in result.volumes:
        index = row["index"]
        mean = parameters.get(f"mu[{index}]") or parameters[f"mu[{index},1]"]
        rows.append([row["name"], str(index), rounded(mean["mean"], mean["sd"]), *_volume(row)])
    print_table(["Class", "Label", "Mean", "Volume (ml)", "95% interval"], rows)


def _print_lesions(result: "Result") -> None:
    found = result.summary["lesions"]
    print_table(
        ["Lesions", "Their volume (ml)", "Posterior load (ml)", "95% interval"],
        [[str(found["count"]), f"{found['volume_ml']:.2f}", *_volume(result.volumes[0])]],
    )


def _print_clusters(result: "Result") -> None:
    from gmrfseg.results.summary import rounded

    names = list(result.summary["units"])
    rows = [
        [row["name"], str(row["voxels"]), *(rounded(row[n], row[f"{n}_sd"]) for n in names)]
        for row in result.tables["clusters"]
    ]
    print_table(["Class", "Voxels", *names], rows)


def _print_terms(result: "Result") -> None:
    from gmrfseg.results.summary import rounded

    rows = [
        [
            row["column"],
            row["term"],
            "" if row["sd"] is None else rounded(row["mean"], row["sd"]),
            *(f"{row[sign]:.1%}" for sign in ("positive", "negative")),
        ]
        for row in result.tables["terms"]
    ]
    print_table(["Term", "Files", "Mean", "Clearly above 0", "Clearly below 0"], rows)


def _print_smoothness(result: "Result") -> None:
    from gmrfseg.results.summary import rounded

    found = [result.summary["parameters"][name] for name in ("sigma", "theta")]
    print_table(["Noise SD", "Smoothness"], [[rounded(p["mean"], p["sd"]) for p in found]])


_TABLES = {
    "lesion": _print_lesions,
    "kinetic": _print_clusters,
    "regress": _print_terms,
    "smooth": _print_smoothness,
}
