"""Runs as users name them: a resumed campaign is one run, under any of its uids."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from bigg.core.errors import InputError
from bigg.core.logbook import Note, in_order, why_bad
from bigg.core.streamfile.layout import MIMETYPE
from bigg.core.streamfile.reader import CheckedRows

CAMPAIGN_PLANS = ("g_run", "import")
INTERRUPTED = "interrupted: the process that wrote this run died"
START_LOST = "start_is_lost"  # The mark of what stands in for a damaged start document.
BENCH_UID = "00000000-0000-0000-0000-000000000000"  # An empty run, whose notes are the bench's.
JSON_TEXT = "JSON"  # The kind of a catalog's column whose values fit no other.
DWELL_KEYS = {"start_s", "position"}  # A row of `primary` with these is a dwell.
STATUSES = ("success", "running", "interrupted", "aborted", "failed", "damaged")
_REVISABLE = ("duration_s", "program_text")
_STATUS = {"success": "success", "abort": "aborted", "fail": "failed"}

Document = tuple[str, dict[str, Any]]


@dataclass(frozen=True)
class Damage:
    """What is wrong with one stored file, and which span of the campaign that touches."""

    file: Path | str
    problem: str
    from_s: float | None = None
    """The time of the last sound row before it; None if there is none, or no row is touched."""
    to_s: float | None = None
    """The time of the first sound row after it, likewise."""

    def __str__(self) -> str:
        return f"{self.file} is damaged: {self.problem}."


class RunRecord(Protocol):
    """What the store needs of a run, whether it lies in a folder or on a server."""

    start: dict[str, Any]
    stored_s: float
    """When it entered the store, by the host's clock, but later than any run before it."""

    @cached_property
    def stop(self) -> dict[str, Any] | None:
        """None while the run is being written."""

    @cached_property
    def descriptors(self) -> dict[str, list[dict[str, Any]]]:
        """By the name of their stream. A stream file's keys are the names of its columns."""

    @cached_property
    def damage(self) -> list[Damage]:
        """What is wrong with the files that hold its documents and notes."""

    @cached_property
    def notes(self) -> list[Note]: ...

    def count_events(self, stream: str) -> int:
        return len(self.event_documents(stream))

    def event_documents(self, stream: str) -> list[dict[str, Any]]:
        """Return a stream's ordinary events. Of one that was taken again, only the later counts."""

    def events(self, stream: str) -> list[dict[str, Any]]:
        """Return the data of each of those."""
        return [event["data"] for event in self.event_documents(stream)]

    def count_rows(self, stream: str) -> int: ...

    def read_rows(self, stream: str, start: int, stop: int) -> np.ndarray:
        """Return rows of a file stream, of which there must be some. They are not checked."""

    def check_rows(self, stream: str, start: int, stop: int) -> CheckedRows:
        """Return the same, and which of them are damaged."""

    def sound_blocks(self, stream: str, found: list[Damage]) -> Iterator[np.ndarray]:
        """Yield all of a stream's rows but the damaged ones, and add its damage to `found`."""

    def documents(self) -> Iterator[Document]: ...

    @property
    def uid(self) -> str:
        return self.start["uid"]

    @property
    def status(self) -> str:
        """One of `STATUSES`. A run is damaged only if it is beyond reading."""
        if self.stop is None:
            return "running"
        if START_LOST in self.start:
            return "damaged"
        if self.stop.get("reason") == INTERRUPTED:
            return "interrupted"
        return _STATUS[self.stop["exit_status"]]

    def has_checksums(self) -> bool:
        """Return whether its streams were written with checksums, as they are from format 2 on."""
        return self.start.get("format_version", 1) >= 2

    def has_foreign_data(self) -> bool:
        """Return whether a detector keeps readings in files of its own."""
        return any(
            key["source"] != MIMETYPE and "external" in key
            for descriptor, *_ in self.descriptors.values()
            for key in descriptor["data_keys"].values()
        )

    def file_streams(self) -> list[str]:
        """Return the streams whose rows live in files."""
        return [name for name, (first, *_) in self.descriptors.items() if file_columns(first)]

    def sizes(self) -> dict[str, int]:
        """Return the number of events or rows in each stream."""
        return {name: self.count_events(name) + self.count_rows(name) for name in self.descriptors}


def after(earlier_s: Iterable[float]) -> float:
    """Return the POSIX time, or a little more than all of these if the clock is behind them."""
    return max([time.time(), *(time_s + 1e-3 for time_s in earlier_s)])


def file_columns(descriptor: dict[str, Any]) -> list[str]:
    """Return the data keys of a stream that live in its stream file."""
    return [name for name, key in descriptor["data_keys"].items() if key["source"] == MIMETYPE]


@dataclass(frozen=True, repr=False)
class Run:
    """A campaign with all the bluesky runs of its chain, or any other single run."""

    records: tuple[RunRecord, ...]
    """Oldest first."""

    @property
    def start(self) -> dict[str, Any]:
        """The first start document."""
        return self.records[0].start

    @property
    def latest_start(self) -> dict[str, Any]:
        """The same with what resuming has changed: the planned end, and the programme."""
        starts = (record.start for record in self.records)
        return self.start | {key: x[key] for x in starts for key in _REVISABLE if key in x}

    @property
    def stop(self) -> dict[str, Any] | None:
        """The last run's stop document; None while it is being written."""
        return self.records[-1].stop

    @property
    def uid(self) -> str:
        return self.start["uid"]

    @property
    def uids(self) -> list[str]:
        return [record.uid for record in self.records]

    @property
    def status(self) -> str:
        """That of the last run: success, running, interrupted, aborted, failed or damaged."""
        return self.records[-1].status

    @property
    def is_campaign(self) -> bool:
        return self.start.get("plan_name") in CAMPAIGN_PLANS

    @property
    def dwells(self) -> int:
        if self.is_campaign:
            return sum(map(_count_primary, self.records))
        is_procedure = "config" in self.start  # A listing need not read any other run's journal.
        return sum(_count_primary(x) for x in self.records if is_procedure and _reads_dwells(x))

    @property
    def notes(self) -> tuple[Note, ...]:
        """Its logbook, oldest first."""
        return in_order(note for record in self.records for note in record.notes)

    def to_json(self) -> dict[str, Any]:
        started = datetime.fromtimestamp(self.start["time"], UTC)
        return {
            "uid": self.uid,
            "mode": self.start.get("mode"),
            "status": self.status,
            "dwells": self.dwells,
            "scan_id": self.start.get("scan_id"),
            "plan": self.start.get("plan_name"),
            "bench": self.start.get("bench"),
            "started": started.isoformat(timespec="seconds"),
            "uids": self.uids,
            "note": self.start.get("note"),
            "reason": (self.stop or {}).get("reason") or None,
            "logbook": [vars(note) for note in self.notes],
            "bad": why_bad(self.notes) is not None,
        }

    def __repr__(self) -> str:
        return f"<Run {self.uid[:8]}: {self.start.get('plan_name')}, {self.status}>"


def _reads_dwells(record: RunRecord) -> bool:
    descriptors = record.descriptors.get("primary")
    return bool(descriptors and descriptors[0]["data_keys"].keys() >= DWELL_KEYS)


def _count_primary(record: RunRecord) -> int:
    """Ask the stop document first: a listing then need not read the journal."""
    counts = (record.stop or {}).get("num_events")
    return record.count_events("primary") if counts is None else counts.get("primary", 0)


def chain(records: Iterable[RunRecord]) -> list[Run]:
    """Group records, which come oldest first, into runs, in order of their beginning."""
    chains: dict[str, list[RunRecord]] = {}
    for record in records:
        is_resumed = "resumes" in record.start  # Others may use `campaign` as a mere label.
        first = record.start.get("campaign") if is_resumed else None
        chains.setdefault(first or record.uid, []).append(record)
    return [Run(tuple(sorted(links, key=_place_in_chain))) for links in chains.values()]


def _place_in_chain(record: RunRecord) -> tuple[bool, int]:
    """Go by scan id, since in formats 1 and 2 a clock that was set back shows in `stored_s`."""
    return "resumes" in record.start, record.start.get("scan_id", 0)


def find(runs: list[Run], ref: str | int, location: str) -> Run:
    """Return the run that a uid, a unique prefix of one, a scan id or `latest` names."""
    text = str(ref).strip().lower()
    if not runs:
        raise InputError(
            f"there are no runs in the store {location}; "
            "make one with `bigg run`, or name another store with --store"
        )
    if text == "latest":
        # A run that may have been one must not give way in silence to the one before.
        campaigns = [run for run in runs if run.is_campaign or START_LOST in run.start]
        if not campaigns:
            raise InputError(
                f"the store {location} holds no campaign; make one with `bigg run`, "
                "or name another kind of run by its uid, which `bigg runs` lists"
            )
        return max(campaigns, key=lambda run: run.records[-1].stored_s)
    matches = [
        run for run in runs if any(str(each.start.get("scan_id")) == text for each in run.records)
    ]
    # A mistyped scan id must not pick whichever run's uid happens to begin with it.
    is_scan_id = text.isdigit() and len(text) < 4
    if text and not matches and not is_scan_id:
        matches = [run for run in runs if any(uid.lower().startswith(text) for uid in run.uids)]
    if not matches:
        raise InputError(f"no run {str(ref)!r} in the store {location}; `bigg runs` lists them")
    if len(matches) > 1:
        uids = ", ".join(run.uid[:13] for run in matches[:5]) + ", ..." * (len(matches) > 5)
        raise InputError(f"{str(ref)!r} fits {len(matches)} runs ({uids}); give more of the uid")
    return matches[0]
