"""Adding to a run's logbook."""

import getpass
import math
import uuid
from datetime import datetime
from typing import Any

from bigg.core.errors import InputError
from bigg.core.logbook import Note, bad_notes
from bigg.core.units import format_duration
from bigg.store.runs import Run, after
from bigg.store.store import Store
from bigg.store.timeline import campaign_time_s, ends

MOST_CHARACTERS = 10_000

Moment = str | float | datetime | None


def note(
    run: Any,
    text: str,
    *,
    start: Moment = None,
    end: Moment = None,
    bad: bool = False,
    good: bool = False,
    store: Any = None,
) -> Note:
    """Add a dated note to a run's logbook, for good, and return it. The run may still go on.

    Parameters
    ----------
    run
        A header such as `db[-1]`; or a uid, its prefix, a scan id or "latest", in `store`.
    text
        What happened.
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
    if hasattr(run, "db"):
        store, run = run.db, run.start["uid"]
    store = getattr(store, "store", store)
    store = store if isinstance(store, Store) else Store(store)
    found = store.find(run)
    if not isinstance(text, str) or not 0 < len(text.strip()) <= MOST_CHARACTERS:
        raise InputError(f"A note needs a text, of at most {MOST_CHARACTERS} characters.")
    if bad and good:
        raise InputError("A note marks its span either bad or good; give one of the two.")
    from_s, to_s = _span_s(found, start, end)
    written_s = after(earlier.written_s for earlier in found.notes)
    text = text.strip().encode(errors="replace").decode()
    mark: Any = "bad" if bad else "good" if good else ""
    made = Note(str(uuid.uuid4()), written_s, _user(), text, from_s, to_s, mark)
    if good and bad_notes([*found.notes, made]) == bad_notes(found.notes):
        raise InputError(
            f"No bad note of run {found.uid[:8]} lies wholly within that span, so there is none "
            f"to take back; `bigg note {found.uid[:8]}` lists them."
        )
    store.add_notes(found.records[0], [made])
    return made


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"


def _span_s(run: Run, start: Moment, end: Moment) -> tuple[float | None, float | None]:
    from_s, to_s = (None if each is None else campaign_time_s(run, each) for each in (start, end))
    if from_s is not None and to_s is not None and from_s >= to_s:
        raise InputError(f"The span from {start} to {end} ends before it begins; swap the two.")
    if (start, end) == (None, None) or not (times_s := ends(run.records, "ticks", "time_s")):
        return from_s, to_s
    first_s, last_s = min(times_s), math.inf if run.status == "running" else max(times_s)
    if (from_s is not None and from_s >= last_s) or (to_s is not None and to_s <= first_s):
        raise InputError(
            f"That span lies outside run {run.uid[:8]}, whose data go from "
            f"{format_duration(first_s)} to {format_duration(max(times_s))}; check the times."
        )
    return from_s, to_s
