"""The exceptions that gmrfseg raises on purpose, and how any failure is put to the user."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input or a bad setting, found before any sampling.

    The message is one sentence with the file, the cause and the remedy.
    """


class InUse(InputError):
    """Another run holds the output folder."""


class Interrupted(KeyboardInterrupt):
    """A signal stopped the work. `saved` tells whether the chains were handed over for saving."""

    def __init__(self, signal_number: int, *, saved: bool) -> None:
        super().__init__(signal_number)
        self.signal_number, self.saved = signal_number, saved


@contextmanager
def naming(place: str) -> Iterator[None]:
    """Begin any refusal with `place`, such as a manifest's row."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def explain(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The run ran out of memory; allow more, or use fewer chains or classes."
    cause = " ".join(str(error).split())
    if isinstance(error, OSError):
        return f"A file could not be read or written ({cause}); check disk space and permissions."
    return f"The run failed ({type(error).__name__}: {cause}); GMRFSEG_TRACEBACK=1 shows where."
