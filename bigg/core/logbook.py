"""Dated notes on a run. They are only ever added, so a mistake is undone by a further note."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, Self

from bigg.core.times import clock_text, moment_text


@dataclass(frozen=True)
class Note:
    """A remark on a run, or on a span of it, in seconds since the campaign began."""

    id: str
    written_s: float
    """POSIX time."""
    author: str
    text: str
    from_s: float | None = None
    to_s: float | None = None
    mark: Literal["", "bad", "good"] = ""
    """Analyses leave out what is bad. Good takes back the earlier bad notes within its span."""

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """Return the note that `vars` gave. Raises `ValueError` for anything else."""
        try:
            note = cls(**{each.name: given[each.name] for each in fields(cls)})
            is_sound = note.start_s < note.end_s and note.mark in ("", "bad", "good") and note.date
        except (KeyError, TypeError, OverflowError, OSError):
            raise ValueError from None
        if not (is_sound and all(isinstance(x, str) for x in (note.id, note.author, note.text))):
            raise ValueError
        return note

    @property
    def start_s(self) -> float:
        return -math.inf if self.from_s is None else self.from_s

    @property
    def end_s(self) -> float:
        return math.inf if self.to_s is None else self.to_s

    @property
    def is_on_whole_run(self) -> bool:
        return self.from_s is None and self.to_s is None

    @property
    def date(self) -> str:
        return clock_text(self.written_s)

    @property
    def subject(self) -> str:
        """What it is about, such as `0 d 02:00:00 to the end: bad`."""
        return self.dated_subject(None)

    def dated_subject(self, start_utc_s: float | None) -> str:
        """Return the subject with clock times too, given that of the campaign's start."""
        start = "the start" if self.from_s is None else moment_text(self.from_s, start_utc_s)
        end = "the end" if self.to_s is None else moment_text(self.to_s, start_utc_s)
        span = "the whole run" if self.is_on_whole_run else f"{start} to {end}"
        return f"{span}: {self.mark}" if self.mark else span

    def __str__(self) -> str:
        return f"{self.date}, {self.author} ({self.subject}): {self.text}"


def in_order(notes: Iterable[Note]) -> tuple[Note, ...]:
    """Return each note once, oldest first."""
    return tuple(sorted({note.id: note for note in notes}.values(), key=lambda n: n.written_s))


def bad_notes(notes: Iterable[Note]) -> list[Note]:
    """Return the notes that mark something bad, but for those since taken back."""
    standing: list[Note] = []
    for note in notes:
        if note.mark == "bad":
            standing.append(note)
        elif note.mark == "good":
            standing = [x for x in standing if x.start_s < note.start_s or x.end_s > note.end_s]
    return standing


def why_bad(notes: Iterable[Note]) -> Note | None:
    """Return the note that marks the whole run bad, if one stands."""
    return next((note for note in bad_notes(notes) if note.is_on_whole_run), None)
