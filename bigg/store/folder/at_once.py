"""Writing a run that is already complete, as an import or a download does. Raises `OSError`."""

from collections.abc import Iterable
from contextlib import closing
from itertools import chain
from pathlib import Path

import numpy as np

from bigg.core.streamfile.writer import StreamWriter
from bigg.store.folder import journal, lines
from bigg.store.runs import Document


def write_journal(folder: Path, stored_s: float, documents: Iterable[Document]) -> None:
    """Write the journal and its copy. Those documents that name rows are derived when read."""
    stored = ("stored", {"time": stored_s})
    text = b"".join(lines.encode(name, doc) for name, doc in (stored, *documents))
    for name in (journal.JOURNAL, journal.COPY):
        (folder / name).write_bytes(text)


def write_stream(folder: Path, stream: str, blocks: Iterable[np.ndarray]) -> np.dtype | None:
    """Write a stream's files, and return its rows' type; without rows, neither."""
    blocks = iter(blocks)
    if (first := next(blocks, None)) is None:
        return None
    with closing(StreamWriter(folder, stream, first.dtype, sync_s=None)) as writer:
        for block in chain([first], blocks):
            writer.append(block)
            if writer.problem:
                raise OSError(writer.problem)
    return first.dtype
