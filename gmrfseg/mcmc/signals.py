"""Holding back SIGINT and SIGTERM until the chains reach a point where they can be saved."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """Yield a list that collects the numbers of the signals that arrive.

    Only the main thread can catch signals; elsewhere the list stays empty.
    """
    received: list[int] = []

    def note(number: int, _: FrameType | None) -> None:
        received.append(number)

    on_main = threading.current_thread() is threading.main_thread()
    caught = [n for n in STOP_SIGNALS if on_main and signal.getsignal(n) != signal.SIG_IGN]
    previous = {number: signal.signal(number, note) for number in caught}
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
