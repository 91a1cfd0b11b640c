"""Where `bigg` keeps what it can make again, also when it is installed read-only."""

import atexit
import functools
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path


def cache_folder(name: str) -> Path:
    """Return a folder that can be written: the user's own, or else one that ends with the process.

    A folder of a known name in the temporary directory would let another user plant code in it.
    """
    with suppress(OSError):
        folder = user_cache_path("bigg") / name
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    folder = _temporary_folder() / name
    folder.mkdir(exist_ok=True)
    return folder


@functools.cache
def _temporary_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="bigg-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
