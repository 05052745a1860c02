"""One run at a time in a folder, also where the file system has no locks.

The holder keeps a file locked, names its machine in it, and touches it at intervals. On that
machine the lock decides, and dies with its holder. Elsewhere, or with no locks, the age does.
"""

import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gmrfseg.base.errors import InUse
from gmrfseg.io.files import make_folder
from gmrfseg.io.write import remove_leftovers

FILE_NAME = ".gmrfseg.lock"

#: The holder touches the file at the first interval, and is taken for dead after the second.
HEARTBEAT_SECONDS, STALE_SECONDS = 10, 90


@contextmanager
def locked(folder: Path, *, wait: bool = False) -> Iterator[None]:
    """Make the folder, hold it, and clear away what a killed holder was writing."""
    make_folder(folder)
    path, released = folder / FILE_NAME, threading.Event()
    descriptor = _await(path) if wait else _acquire(path)

    def beat() -> None:
        while not released.wait(HEARTBEAT_SECONDS):
            with suppress(OSError):
                os.utime(path)

    try:
        threading.Thread(target=beat, daemon=True).start()
        remove_leftovers(folder)
        yield
    finally:
        released.set()
        _release(descriptor, path)


def check_free(folder: Path) -> None:
    """Refuse a folder in use before any long work. It creates nothing."""
    if os.path.exists(folder / FILE_NAME):
        with locked(folder):
            pass


def _release(descriptor: int, path: Path) -> None:
    """The file goes while it is still locked, but for Windows, which removes no open file."""
    try:
        path.unlink()
    except OSError:
        os.close(descriptor)
        with suppress(OSError):
            path.unlink()
    else:
        os.close(descriptor)


def _await(path: Path) -> int:
    """For a folder that each of many jobs holds only briefly. It outlasts one that died."""
    deadline = time.monotonic() + 2 * STALE_SECONDS
    while time.monotonic() < deadline:
        with suppress(InUse):
            return _acquire(path)
        time.sleep(0.05)
    return _acquire(path)


def _acquire(path: Path) -> int:
    try:
        descriptor, new = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666), True
    except FileExistsError:
        descriptor, new = os.open(path, os.O_RDWR | os.O_CREAT, 0o666), False
    try:
        if not _is_ours(descriptor, path, new):
            raise InUse(
                f"{path.parent} is in use by another run; let that end, or choose another -o. "
                f"If it was killed, wait {STALE_SECONDS} s."
            )
        os.write(descriptor, _machine())
    except BaseException:
        os.close(descriptor)
        raise
    return descriptor


def _is_ours(descriptor: int, path: Path, new: bool) -> bool:
    try:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        vouched = os.pread(descriptor, 256, 0) in (b"", _machine())
    except BlockingIOError:
        return False
    except (OSError, ImportError):
        vouched = False
    status = os.fstat(descriptor)
    # Without a link, the file is one that its holder has just removed, and another may replace.
    if not status.st_nlink or not (new or vouched or time.time() - status.st_mtime > STALE_SECONDS):
        return False
    os.ftruncate(descriptor, 0)
    return True


def _machine() -> bytes:
    """Containers have their own host names, but share the kernel, and so its locks."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_bytes()
    except OSError:
        return socket.gethostname().encode()
