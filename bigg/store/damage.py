"""Finding a run's damage, and saying it in a few sentences."""

from collections.abc import Iterable
from itertools import groupby

from bigg.store.runs import START_LOST, Damage, Record, Run, file_columns

_MOST_SPANS = 3  # Named in one warning. `bigg runs --check` names them all.


def in_documents(run: Run) -> list[Damage]:
    """Return the damage to a run's journals, and the runs of its chain that are missing."""
    found = [each for record in run.records for each in record.damage]
    for record in run.records:
        uid = record.start["uid"]
        if START_LOST in record.start:
            found.append(Damage(f"Run {uid[:8]}", "its start document, with its settings, is lost"))
        if (earlier := record.start.get("resumes")) and earlier not in run.uids:
            problem = f"it resumes run {earlier[:8]}, which is missing or unreadable"
            found.append(Damage(f"Run {uid[:8]}", problem))
    return found


def _in_streams(record: Record, streams: Iterable[str]) -> list[Damage]:
    """Read every byte of those streams, and return their damage."""
    found: list[Damage] = []
    for stream in streams:
        for _ in record.sound_blocks(stream, found):
            pass
    return found


def in_loop_record(record: Record) -> list[Damage]:
    """Return the damage to the streams that a replay of the servo loop reads."""
    return _in_streams(record, ("frames", "ticks", "commands"))


def check(run: Run) -> list[Damage]:
    """Read every byte of a run, and return all of its damage."""
    found = in_documents(run)
    for record in run.records:
        streams = [name for name, each in record.descriptors.items() if file_columns(each[0])]
        found += _in_streams(record, streams)
    return found


def sentences(found: list[Damage]) -> list[str]:
    """Return a warning for each damaged file."""
    said = []
    for file, group in groupby(found, key=lambda each: each.file):
        problems = [each.problem for each in group]
        if more := problems[_MOST_SPANS:]:
            problems[_MOST_SPANS:] = [f"and {len(more)} more; `bigg runs --check` names them"]
        said.append(f"{Damage(file, '; '.join(problems))} Restore it from a backup.")
    return said
