"""Finding a run's damage, and saying it in a few sentences."""

from collections.abc import Iterable
from itertools import groupby

from bigg.core.doubts import Doubt
from bigg.store.runs import START_LOST, Damage, Run, RunRecord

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
