"""Results of single campaigns, kept in the user's cache folder. Deleting it loses only time."""

import hashlib
import os
import pickle
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

from platformdirs import user_cache_path

import bigg.analysis

Kept = TypeVar("Kept")

_KEPT_S = 30 * 86400


def remembered(key: object, compute: Callable[[], Kept]) -> Kept:
    """Return `compute()`, or what it gave when this same code was last called with this `key`."""
    name = hashlib.sha256(repr((key, _code())).encode()).hexdigest()
    path = user_cache_path("bigg", False) / "results" / name
    with suppress(Exception):  # Whatever is wrong with the file, the answer is to compute again.
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            found = pickle.loads(content[32:])
            os.utime(path)
            return found
    found = compute()
    content = pickle.dumps(found)
    with suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
            draft.write(hashlib.sha256(content).digest() + content)
        os.replace(draft.name, path)
        for old in path.parent.iterdir():
            if old.stat().st_mtime < time.time() - _KEPT_S:
                old.unlink()
    return found


@cache
def _code() -> list[tuple[str, int]]:
    """A version number misses an edited checkout; the dates of the source files do not."""
    folders = {*bigg.__path__, *bigg.analysis.__path__}
    files = sorted(path for folder in folders for path in Path(folder).rglob("*.py"))
    return [(str(path), path.stat().st_mtime_ns) for path in files]
