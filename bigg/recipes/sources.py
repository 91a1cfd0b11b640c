"""From the name of a campaign to its data: a run in a store, or an exchange folder."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

from bigg.analysis.budget.blinding import Envelope, envelope_of
from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import Config
from bigg.core.errors import InputError
from bigg.store import Store
from bigg.store.runs import Run, find
from bigg.store.tables import all_uids, recorded_config


@dataclass(frozen=True)
class Source:
    """A campaign whose settings are known, and whose data can be loaded."""

    name: str
    """One that will mean the same campaign later: its uid, or its folder's whole path."""
    uids: tuple[str, ...]
    config: Config
    """As recorded."""
    load: Callable[[], RunData]
    fingerprint: object = None
    """Changes whenever the data may have. None if that cannot be told without loading them."""
    run: Run | None = None
    """None for an exchange folder."""

    def envelope(self, config: Config) -> Envelope | None:
        return envelope_of(self.run.start if self.run else self.load(), config)


class Sources:
    """Finds campaigns by their names. A folder's path starts from `base`.

    `warnings` are doubts about the whole store, and are added to each campaign's own.
    """

    def __init__(
        self, store: str | Path | None, base: Path = Path(), warnings: tuple[str, ...] = ()
    ) -> None:
        self._location, self.base, self._warnings = store, base, warnings

    def find(self, name: str) -> Source:
        try:
            source = self._find(name)
        except InputError as error:
            if not self._warnings:
                raise
            raise InputError(" ".join([str(error), *self._warnings])) from None
        if not self._warnings:
            return source

        def load() -> RunData:
            data = source.load()
            return replace(data, doubts=(*self._warnings, *data.doubts))

        return replace(source, load=load, fingerprint=None)

    def _find(self, name: str) -> Source:
        if self._is_folder(name):
            from bigg.analysis.exchange import read_folder
            from bigg.store.transfer.archive import is_archive

            if is_archive(self.base / name):
                raise InputError(
                    f"{name} is an archive, which names all its runs and their settings; give it "
                    "alone to `bigg analyze` or `bigg report`, or else `bigg import` it first."
                )
            data = read_folder(self.base / name)
            uids = (data.uid, *data.metadata.get("uids", ()))
            return Source(str((self.base / name).resolve()), uids, data.config, lambda: data)
        run = self._store.find(find(self._runs, name, self._store.location))
        load = partial(self._store.load, run)
        files = fingerprint(self._store, run)
        return Source(run.uid, tuple(all_uids(run)), recorded_config(run), load, files, run)

    @cached_property
    def _store(self) -> Store:
        return Store(self._location)

    @cached_property
    def _runs(self) -> list[Run]:
        return self._store.runs()

    def _is_folder(self, name: str) -> bool:
        # A folder that happens to be called "1" or "latest" hides the run only if it holds data.
        if re.fullmatch(r"latest|[-0-9a-f]+", name, re.IGNORECASE):
            return len(name) < 100 and any((self.base / name).glob("[Dd]wells.*"))
        is_path = bool(re.search(r"[/\\]", name))
        return is_path or (0 < len(name) < 256 and (self.base / name).exists())


def fingerprint(store: Store, run: Run) -> list[tuple[str, int, int, int]] | None:
    """Return the size and dates of a run's files; None while it runs, or if a server has them."""
    if run.status == "running" or store.url:
        return None
    paths = sorted(path for uid in run.uids for path in (store.streams_root / uid).rglob("*"))
    return [(str(p), (s := p.stat()).st_size, s.st_mtime_ns, s.st_ctime_ns) for p in paths]
