"""`note`: adding to the logbook of a run or of the bench, and reading it."""

import getpass
import math
import uuid
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.logbook import Note, bad_notes
from bigg.core.printout import Notice, Sheet, Shown
from bigg.core.text import printable
from bigg.core.units import format_duration
from bigg.store import Run, Store, damage
from bigg.store.loading import as_store, find_run
from bigg.store.runs import after
from bigg.store.timeline import typed_time_s

MOST_CHARACTERS = 10_000

Moment = str | float | datetime | None


@dataclass(frozen=True, repr=False, kw_only=True)
class AddedNote(Shown, Note):
    uid: str

    def sheet(self) -> Sheet:
        sheet = Sheet()
        sheet.sentence(f"Noted in run {self.uid[:8]} ({self.subject}).")
        return sheet

    def _json(self) -> dict[str, Any]:
        return vars(self)


@dataclass(frozen=True, repr=False)
class Logbook(Shown):
    notes: tuple[Note, ...]
    doubts: tuple[Doubt, ...] = ()
    is_of_bench: bool = False

    def sheet(self) -> Sheet:
        sheet = Sheet()
        lines = [f"{x.date}, {x.author}: {x.text}" if self.is_of_bench else x for x in self.notes]
        for line in lines or ["The logbook is empty."]:
            sheet.sentence(printable(str(line)))
        return sheet

    def _json(self) -> Any:
        return [vars(note) for note in self.notes]

    to_json = _json  # The command prints a list.


def note(
    run: Any = None,
    text: str | None = None,
    *,
    bench: str | None = None,
    start: Moment = None,
    end: Moment = None,
    bad: bool = False,
    good: bool = False,
    store: Any = None,
) -> AddedNote | Logbook | Notice:
    """Add a dated note to a run's logbook, for good, and return it. The run may still go on.

    Parameters
    ----------
    run
        A header such as `db[-1]`; or a uid, its prefix, a scan id or "latest", in `store`.
    text
        What happened. Without it, the run's notes are returned.
    bench
        The text of a note on the apparatus, in place of all the others but `store`. With neither
        this nor a run, those notes are returned.
    start, end
        The span that it is about: seconds since the campaign began, a duration such as "2h", or
        a local date and time such as "2027-01-08 18:00". Default: the run's start, and its end.
    bad
        Leave the span, or else the whole run, out of all later analyses.
    good
        Take back the earlier bad notes that lie within the span.
    store
        A folder or a URL. Default: $BIGG_STORE, or else ./bigg-data.

    Examples
    --------
    >>> from bigg import Session
    >>> from bigg.plans import g_run
    >>> with Session(seed=1) as session:
    ...     _ = session.RE(g_run(session.bench, "cavendish", "2h"))
    >>> note("latest", "A lorry in the yard", start="1h", end="70min", bad=True).subject
    '0 d 01:00:00 to 0 d 01:10:00: bad'
    """
    is_bare = (text, start, end) == (None, None, None) and not (bad or good)
    if run is None and is_bare:
        store = as_store(store)
        if bench is None:
            return _logbook(store.bench(), is_of_bench=True)
        store.add_bench_note(made := _written(bench, store.bench_notes()))
        return Notice(f"Noted in the bench's logbook, in {store.location}.", vars(made))
    if run is None or bench is not None:
        raise InputError(
            "A note is either on a run, as in `bigg note RUN TEXT`, or on the apparatus, as in "
            '`bigg note --bench "TEXT"`, which takes no run, span or mark.'
        )
    store, found = find_run(run, store)
    if is_bare:
        return _logbook([found])
    made = _written(text, found.notes)
    if bad and good:
        raise InputError("A note marks its span either bad or good; give one of the two.")
    from_s, to_s = (None, None) if start is end is None else _span_s(store, found, start, end)
    mark: Any = "bad" if bad else "good" if good else ""
    made = replace(made, from_s=from_s, to_s=to_s, mark=mark)
    if good and bad_notes([*found.notes, made]) == bad_notes(found.notes):
        raise InputError(
            f"No bad note of run {found.uid[:8]} lies wholly within that span, so there is none "
            f"to take back; `bigg note {found.uid[:8]}` lists them."
        )
    store.add_notes(found.records[0], [made])
    return AddedNote(**vars(made), uid=found.uid)


def _logbook(runs: list[Run], is_of_bench: bool = False) -> Logbook:
    notes = tuple(note for run in runs for note in run.notes)
    return Logbook(notes, tuple(damage.doubts(damage.in_documents(*runs))), is_of_bench)


def _written(text: str | None, earlier: Iterable[Note]) -> Note:
    if not isinstance(text, str) or not 0 < len(text.strip()) <= MOST_CHARACTERS:
        raise InputError(f"A note needs a text, of at most {MOST_CHARACTERS} characters.")
    text = text.strip().encode(errors="replace").decode()
    return Note(str(uuid.uuid4()), after(note.written_s for note in earlier), _user(), text)


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"


def _span_s(store: Store, run: Run, start: Moment, end: Moment) -> tuple[float | None, ...]:
    from bigg.analysis.reduction.run_data import clocks_of

    data = store.load(run)
    clocks, times_s = clocks_of(data), data.ticks["time_s"]
    from_s = None if start is None else typed_time_s(start, run.uid, clocks)
    to_s = None if end is None else typed_time_s(end, run.uid, clocks)
    if from_s is not None and to_s is not None and from_s >= to_s:
        raise InputError(f"The span from {start} to {end} ends before it begins; swap the two.")
    if times_s.empty:
        return from_s, to_s
    first_s = times_s.min()
    last_s = math.inf if run.status == "running" else times_s.max()
    if (from_s is not None and from_s >= last_s) or (to_s is not None and to_s <= first_s):
        raise InputError(
            f"That span lies outside run {run.uid[:8]}, whose data go from "
            f"{format_duration(first_s)} to {format_duration(times_s.max())}; check the times."
        )
    return from_s, to_s
