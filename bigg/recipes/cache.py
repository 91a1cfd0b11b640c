"""Results of single campaigns, kept in the user's cache folder. Deleting it loses only time."""

import hashlib
import os
import pickle
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

import bigg.analysis
from bigg.analysis.campaign import Campaign
from bigg.core.folders import cache_folder
from bigg.core.outputs import write_whole
from bigg.store import Run, Store

Kept = TypeVar("Kept")

_KEPT_S = 30 * 86400


def recalled(campaign: Campaign, purpose: object, compute: Callable[[], Kept]) -> Kept:
    """Return `compute()`, or what it gave for the same code, data, settings and `purpose`."""
    if not campaign.fingerprint:
        return compute()
    blinding = (envelope := campaign.envelope) and (envelope.factor, envelope.opened_utc)
    settings = campaign.revisions, campaign.refit, campaign.curve_checksum, blinding
    key = _code(), campaign.fingerprint, settings, purpose
    path = cache_folder("results") / hashlib.sha256(repr(key).encode()).hexdigest()
    with suppress(Exception):  # Whatever is wrong with the file, the answer is to compute again.
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            found = pickle.loads(content[32:])
            os.utime(path)
            return found
    found = compute()
    content = pickle.dumps(found)
    with suppress(OSError):
        write_whole(path, hashlib.sha256(content).digest() + content, is_secret=True)
        for old in path.parent.iterdir():
            if old.stat().st_mtime < time.time() - _KEPT_S:
                old.unlink()
    return found


def fingerprint(store: Store, run: Run) -> list[tuple[str, int, int, int]] | None:
    """Return the size and dates of a run's files; None while it runs, or if a server has them."""
    if run.status == "running" or store.url:
        return None
    paths = sorted(path for uid in run.uids for path in (store.streams_root / uid).rglob("*"))
    stats = {str(path): path.stat() for path in paths}
    return [(name, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for name, s in stats.items()]


@cache
def _code() -> list[tuple[str, int]]:
    """A version number misses an edited checkout; the dates of the source files do not."""
    folders = {*bigg.__path__, *bigg.analysis.__path__}
    files = sorted(path for folder in folders for path in Path(folder).rglob("*.py"))
    return [(str(path), path.stat().st_mtime_ns) for path in files]
