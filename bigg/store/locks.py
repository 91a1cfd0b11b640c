"""Locks that the operating system lets go of when their process dies."""

import os
import sys
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout


def lock(path: Path) -> BaseFileLock:
    """Return a lock, not yet acquired, that any thread may release."""
    return FileLock(path, thread_local=False)


def is_held(path: Path) -> bool:
    """Return whether someone holds `lock(path)`. It needs no right to write."""
    if not path.exists():  # Looking must not leave a file, least of all in an archive.
        return False
    if sys.platform == "win32":
        try:
            with FileLock(path, timeout=0.2):  # Long enough to outlast another who only looks.
                return False
        except OSError as error:
            return isinstance(error, Timeout)
    import fcntl

    try:
        descriptor = os.open(path, os.O_RDONLY)
    except FileNotFoundError:
        return False
    try:
        # Shared, so that two who look at once do not take each other for the writer.
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(descriptor)
    return False
