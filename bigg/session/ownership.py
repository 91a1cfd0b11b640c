"""Only one process on this computer may talk to a bench's instruments."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from bigg.core.config import Config
from bigg.core.errors import InputError
from bigg.devices.drivers import INSTRUMENTS
from bigg.devices.drivers.base import address_of
from bigg.devices.drivers.link import canonical
from bigg.devices.runtime.runner import LONGEST_AUTOCAL_S

# Fixed folders, whatever TMPDIR says. A service may have a /tmp of its own, and /run/lock may be
# root's alone.
_SHARED = (
    [Path(os.environ["PROGRAMDATA"])]
    if os.name == "nt"
    else [Path("/run/lock"), Path("/dev/shm"), Path("/tmp")]
)
# A loop whose owner was killed sets the drive to zero, sees any autocalibration through, and ends.
_LAST_LOOP_S = 45.0 + LONGEST_AUTOCAL_S


@contextmanager
def owning(config: Config) -> Iterator[list[Path]]:
    """Hold a lock on each address. The system lets go of it however the process ends.

    Yields the paths of one more lock, for the loop's process to hold. That process outlives a
    killed owner by a moment, and the next owner waits here until it has gone.
    """
    names = {canonical(at): name for name in INSTRUMENTS if (at := _place(config, name))}
    with ExitStack() as stack:
        for address, name in sorted(names.items()):
            refusal = (
                f"another run, shell or check owns the {name} at {_place(config, name)}; "
                "end that one first"
            )
            stack.enter_context(_locked(address, 0.0, refusal))
        with _locked(
            f"loop {canonical(address_of(config, 'dac') or _place(config, 'autocollimator'))}",
            _LAST_LOOP_S,
            "the servo loop of an earlier run still has the DAC; end the process bigg.devices.live",
        ) as loop_locks:
            pass
        yield loop_locks


def _place(config: Config, name: str) -> str:
    """A driver of the laboratory's own may need no address. It then stands for one."""
    return address_of(config, name) or getattr(config, name).driver or ""


@contextmanager
def _locked(key: str, patience_s: float, refusal: str) -> Iterator[list[Path]]:
    """Lock in each of `_SHARED` that can be written, so that any two processes meet in one."""
    roots = [root for root in _SHARED if os.access(root, os.W_OK)] or _SHARED
    name = f"{hashlib.sha256(key.encode()).hexdigest()[:16]}.lock"
    paths = [root / "bigg-locks" / name for root in roots]
    with ExitStack() as stack:
        for path in paths:
            try:
                with suppress(FileExistsError):
                    path.parent.mkdir()
                    path.parent.chmod(0o777)  # Every user of the bench must meet the same locks.
                stack.enter_context(FileLock(path, patience_s, mode=0o666, thread_local=False))
            except Timeout:
                raise InputError(f"The bench is in use: {refusal}.") from None
            except OSError as error:
                raise InputError(
                    f"Cannot lock the bench in {path.parent} ({error.strerror}); make it writable."
                ) from None
        yield paths
