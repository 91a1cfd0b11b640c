"""Reading a whole stream, and saying in words what is wrong with its files."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bigg.core.errors import InputError
from bigg.core.streamfile.layout import stream_path
from bigg.core.streamfile.reader import StreamFile
from bigg.store.runs import Damage

_BLOCK_BYTES = 2**22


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
    folder: Path,
    stream: str,
    found: list[Damage],
    *,
    columns: list[str],
    reported: int | None,
    is_summed: bool,
) -> Iterator[np.ndarray]:
    """Yield the rows that do not fail their checksums, and add all damage to `found`.

    The journal gives `columns`, and `reported`, the number of rows of a run that has ended.
    `is_summed` says that the stream was written with checksums.
    """
    try:
        file = StreamFile(folder, stream)
    except InputError:
        file = None
    if file is None or (file.rows and columns and set(file.dtype.names or ()) != set(columns)):
        problem = "its header is unreadable, so all of its rows are left out"
        found.append(Damage(stream_path(folder, stream), problem))
        return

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
