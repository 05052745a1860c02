"""The ``gmrfseg`` command, and the exit code of each way that it can end."""

import gc
import os
import signal
import sys
from collections.abc import Callable
from functools import wraps
from types import FrameType
from typing import Annotated, NoReturn

import typer

from gmrfseg import __version__
from gmrfseg.cli import evaluate, export, fit, simulate, train
from gmrfseg.errors import InputError, Interrupted

app = typer.Typer(
    help="Segment medical scans by MCMC, with a probability and an uncertainty for every voxel.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gmrfseg {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def _end(message: str, code: int) -> NoReturn:
    print(message, file=sys.stderr)
    raise typer.Exit(code)


def _without_tracebacks(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def guarded(**options: object) -> None:
        try:
            command(**options)
        except InputError as error:
            _end(f"Error: {error}", 2)
        except Interrupted as stop:
            hint = " The chains are saved: add --resume to go on." if stop.saved else ""
            _end(f"Interrupted.{hint}", 128 + stop.signal_number)
        except KeyboardInterrupt:
            _end("Interrupted.", 128 + signal.SIGINT)
        except BrokenPipeError:
            raise
        except Exception as error:
            if os.environ.get("GMRFSEG_TRACEBACK"):
                raise
            _end(f"Error: {_explain(error)}", 1)

    return guarded


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "The run ran out of memory; allow more, or use fewer chains or classes."
    cause = " ".join(str(error).split())
    if isinstance(error, OSError):
        return f"A file could not be read or written ({cause}); check disk space and permissions."
    return f"The run failed ({type(error).__name__}: {cause}); GMRFSEG_TRACEBACK=1 shows where."


for _command in (fit.fit, train.train, export.export, evaluate.evaluate, simulate.simulate):
    app.command()(_without_tracebacks(_command))


def _terminate(number: int, _: FrameType | None) -> None:
    raise Interrupted(number, saved=False)


def main() -> None:
    # As an exception, SIGTERM lets writers remove their temporary files.
    signal.signal(signal.SIGTERM, _terminate)
    # BLAS starts a thread for each core of the node as it loads, and gmrfseg uses one.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="gmrfseg")
    finally:
        # Collecting numba's objects at exit would take half a second.
        gc.freeze()
