"""Where `bigg` keeps what it can make again, also when it is installed read-only."""

import atexit
import functools
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path


def cache_folder(name: str) -> Path:
    """Return a folder that can be written: the user's own, or else one that ends with the process.

    A folder of a known name in the temporary directory would let another user plant code in it.
    """
    folder = user_cache_path("bigg", appauthor=False) / name
    if not _is_writable(folder):
        folder = _temporary_folder() / name
        folder.mkdir(exist_ok=True)
    return folder


def place_compiled_code() -> None:
    """Give numba a folder if it cannot write beside the source. Without one, it refuses to load."""
    if "NUMBA_CACHE_DIR" in os.environ or _is_writable(Path(__file__).parent / "__pycache__"):
        return
    os.environ["NUMBA_CACHE_DIR"] = str(cache_folder("compiled"))
    if numba := sys.modules.get("numba"):  # It has read its settings already.
        numba.config.reload_config()


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder.is_dir() and os.access(folder, os.W_OK)


@functools.cache
def _temporary_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="bigg-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
