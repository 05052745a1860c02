"""The signals that stop a run: raised as exceptions, or held back until the chains can be saved."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from gmrfseg.base.errors import Interrupted

#: Schedulers warn of a time limit by SIGUSR1, SIGUSR2 or SIGXCPU.
_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU")
STOP_SIGNALS = tuple(getattr(signal, name) for name in _NAMES if hasattr(signal, name))


def raise_on_signals() -> None:
    """As an exception, a signal lets writers remove their temporary files, and frees the folder."""

    def stop(number: int, _: FrameType | None) -> None:
        raise Interrupted(number, saved=False)

    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, stop)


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
