"""Only one process on this computer may talk to a bench's instruments."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from bigg.core.config import Config
from bigg.core.errors import InputError
from bigg.devices.drivers import INSTRUMENTS
from bigg.devices.drivers.base import address_of
from bigg.devices.drivers.link import canonical

_SHARED = Path("/run/lock")  # Unlike /tmp, the same folder for services and for people.


@contextmanager
def owning(config: Config) -> Iterator[None]:
    """Hold a lock on each address. The system lets go of it however the process ends."""
    folder = (
        _SHARED if os.access(_SHARED, os.W_OK) else Path(tempfile.gettempdir())
    ) / "bigg-locks"
    names = {canonical(at): name for name in INSTRUMENTS if (at := address_of(config, name))}
    with ExitStack() as stack:
        for address, name in sorted(names.items()):
            path = folder / f"{hashlib.sha256(address.encode()).hexdigest()[:16]}.lock"
            try:
                with suppress(FileExistsError):
                    folder.mkdir()
                    folder.chmod(0o777)  # Every user of the bench must meet the same locks.
                stack.enter_context(FileLock(path, timeout=0, mode=0o666, thread_local=False))
            except Timeout:
                raise InputError(
                    f"The bench is in use: another run, shell or check owns the {name} at "
                    f"{address_of(config, name)}; end that one first."
                ) from None
            except OSError as error:
                raise InputError(
                    f"Cannot lock the bench in {folder} ({error.strerror}); make it writable."
                ) from None
        yield
