"""Only one process on this computer may talk to a bench's instruments."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from bigg.core.config import Config
from bigg.core.errors import InputError
from bigg.devices.drivers import INSTRUMENTS
from bigg.devices.drivers.base import address_of
from bigg.devices.drivers.link import canonical
from bigg.devices.runtime.runner import LONGEST_AUTOCAL_S

_SHARED = Path("/run/lock")  # Unlike /tmp, the same folder for services and for people.
# A loop whose owner was killed sets the drive to zero, sees any autocalibration through, and ends.
_LAST_LOOP_S = 45.0 + LONGEST_AUTOCAL_S


@contextmanager
def owning(config: Config) -> Iterator[Path]:
    """Hold a lock on each address. The system lets go of it however the process ends.

    Yields the path of one more lock, for the loop's process to hold. That process outlives a
    killed owner by a moment, and the next owner waits here until it has gone.
    """
    names = {canonical(at): name for name in INSTRUMENTS if (at := _place(config, name))}
    with ExitStack() as stack:
        for address, name in sorted(names.items()):
            refusal = (
                f"another run, shell or check owns the {name} at {_place(config, name)}; "
                "end that one first"
            )
            stack.callback(_lock(address, 0.0, refusal).release)
        loop = _lock(
            f"loop {canonical(address_of(config, 'dac') or _place(config, 'autocollimator'))}",
            _LAST_LOOP_S,
            "the servo loop of an earlier run still has the DAC; end the process bigg.devices.live",
        )
        loop.release()
        yield Path(loop.lock_file)


def _place(config: Config, name: str) -> str:
    """A driver of the laboratory's own may need no address. It then stands for one."""
    return address_of(config, name) or getattr(config, name).driver or ""


def _lock(key: str, patience_s: float, refusal: str) -> BaseFileLock:
    root = _SHARED if os.access(_SHARED, os.W_OK) else Path(tempfile.gettempdir())
    folder = root / "bigg-locks"
    path = folder / f"{hashlib.sha256(key.encode()).hexdigest()[:16]}.lock"
    try:
        with suppress(FileExistsError):
            folder.mkdir()
            folder.chmod(0o777)  # Every user of the bench must meet the same locks.
        lock = FileLock(path, timeout=patience_s, mode=0o666, thread_local=False)
        lock.acquire()
    except Timeout:
        raise InputError(f"The bench is in use: {refusal}.") from None
    except OSError as error:
        raise InputError(
            f"Cannot lock the bench in {folder} ({error.strerror}); make it writable."
        ) from None
    return lock
