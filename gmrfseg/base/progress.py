"""How a run tells of its progress."""

from collections.abc import Callable

#: Called with the phase, the steps that each chain has taken, and the steps planned.
OnProgress = Callable[[str, int, int], None]


def no_progress(phase: str, done: int, planned: int) -> None:
    """For a caller who does not ask."""
