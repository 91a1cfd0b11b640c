"""Finding the damage to a run's files, and saying it in a few sentences."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from bigg.core.doubts import Doubt
from bigg.core.streamfile.reader import StreamFile
from bigg.store.runs import START_LOST, Damage, Run, RunRecord

_BLOCK_BYTES = 2**22
_MOST_SPANS = 3  # Named in one warning. `bigg runs --check` names them all.


def in_documents(*runs: Run) -> list[Damage]:
    """Return the damage to their journals and notes, and the runs of a chain that are missing."""
    records = {record.uid: record for run in runs for record in run.records}
    found = [fault for record in records.values() for fault in record.damage]
    for uid, record in records.items():
        if START_LOST in record.start:
            found.append(Damage(f"Run {uid[:8]}", "its start document, with its settings, is lost"))
        if (earlier := record.start.get("resumes")) and earlier not in records:
            problem = f"it resumes run {earlier[:8]}, which is missing or unreadable"
            found.append(Damage(f"Run {uid[:8]}", problem))
    return found


def _in_streams(record: RunRecord, streams: Iterable[str]) -> list[Damage]:
    """Read every byte of those streams, and return their damage."""
    found: list[Damage] = []
    for stream in streams:
        for _ in record.sound_blocks(stream, found):
            pass
    return found


def in_loop_record(record: RunRecord) -> list[Damage]:
    """Return the damage to the streams that a replay of the servo loop reads."""
    return _in_streams(record, ("frames", "ticks", "commands"))


def check(run: Run) -> list[Damage]:
    """Read every byte of a run, and return all of its damage."""
    found = in_documents(run)
    for record in run.records:
        found += _in_streams(record, record.file_streams())
    return found


def doubts(found: list[Damage]) -> list[Doubt]:
    """Return a doubt for each damaged file."""
    raised = []
    for file, group in groupby(found, key=lambda fault: fault.file):
        problems = [fault.problem for fault in group]
        advice = "Restore it from a backup."
        if more := problems[_MOST_SPANS:]:
            problems[_MOST_SPANS:] = [f"and {len(more)} more"]
            advice += " `bigg runs --check` names all the damage."
        raised.append(Doubt("damaged", str(Damage(file, "; ".join(problems))), advice))
    return raised


def in_words(found: list[Damage]) -> str:
    """Return the same as one text, for a refusal."""
    return " ".join(map(str, doubts(found)))


@dataclass
class _Span:
    """Consecutive rows with the same fault, and the times of the sound rows on either side."""

    is_damaged: bool
    start: int
    stop: int
    from_s: float | None
    to_s: float | None = None

    def __str__(self) -> str:
        return f"{self.stop - self.start} rows, {_between(self.from_s, self.to_s)}"


def sound_blocks(
    file: StreamFile, found: list[Damage], *, reported: int | None, is_summed: bool
) -> Iterator[np.ndarray]:
    """Yield the rows that do not fail their checksums, and add all damage to `found`.

    The journal gives `reported`, the number of rows of a run that has ended. `is_summed` says that
    the stream was written with checksums.
    """
    spans: list[_Span] = []
    last_s = None
    step = max(_BLOCK_BYTES // max(file.dtype.itemsize, 1), 1)
    for start in range(0, file.rows, step):
        rows, is_damaged, is_unverified = file.check(start, min(start + step, file.rows))
        faults = 2 * is_damaged.view("u1") + (is_unverified.view("u1") if is_summed else 0)
        edges = np.flatnonzero(faults[1:] != faults[:-1]) + 1
        for low, high in zip([0, *edges], [*edges, len(rows)], strict=True):
            is_next = bool(spans) and spans[-1].stop == start + low
            if not faults[low]:
                if is_next:
                    spans[-1].to_s = float(rows["time_s"][low])
                last_s = float(rows["time_s"][high - 1])
            elif is_next and spans[-1].is_damaged == is_damaged[low]:
                spans[-1].stop = start + high
            else:
                spans.append(_Span(bool(is_damaged[low]), start + low, start + high, last_s))
        yield rows[~is_damaged] if is_damaged.any() else rows
    found += _faults(file, spans, last_s, reported, is_summed)


def _faults(
    file: StreamFile,
    spans: list[_Span],
    last_s: float | None,
    reported: int | None,
    is_summed: bool,
) -> Iterator[Damage]:
    # A backup of a run that is being written has files of different ages. The header's count and
    # the checksums are both written after the rows, so only the lesser shows that rows are lost.
    counts = [file.counted] * file.has_header + [file.summed] * bool(file.summed)
    written = max(reported or 0, min(counts, default=0))
    is_cut = file.present < written
    if is_cut:
        problem = f"it is cut short, and holds {file.present} of {written} rows"
        yield Damage(file.path, f"{problem}; it lacks those {_between(last_s, None)}", last_s)
    elif written and (
        not written <= file.counted <= file.present
        or (reported and is_summed and not file.has_own_header())
    ):
        outcome = (
            "no row is lost" if file.rows >= written else f"{file.rows} of {written} rows count"
        )
        yield Damage(file.path, f"its header is wrong; {outcome}")
    for span in spans:
        is_last = span.stop == file.rows
        if span.is_damaged:
            problem = f"{span}, fail their checksums and are left out"
            yield Damage(file.path, problem, span.from_s, span.to_s)
        elif not (is_last and (is_cut or (reported is None and file.has_checksums))):
            problem = f"it has no checksums for {span}, which are used unverified"
            yield Damage(file.checksums_path, problem, span.from_s, span.to_s)
    if is_summed and file.summed and not file.has_checksums:
        yield Damage(file.checksums_path, "its header is wrong; no row is lost")


def _between(from_s: float | None, to_s: float | None) -> str:
    since = "the start" if from_s is None else f"{from_s:.0f} s"
    return f"from {since} to {'the end' if to_s is None else f'{to_s:.0f} s'}"
