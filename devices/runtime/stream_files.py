"""The files of some streams of one run."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bigg.core.streamfile.writer import StreamWriter

_SYNC_S = 4.0
_BATCH_BYTES = 2**16


class StreamFiles:
    """Without a `folder` there are none. In real time, adding rows never waits for the disk.

    The twin makes hours of rows in a moment, so they gather in memory until `flush`.
    """

    def __init__(
        self,
        folder: Path | None,
        origin_s: float,
        dtypes: Mapping[str, np.dtype],
        real_time: bool,
        is_twin: bool = False,
    ) -> None:
        self._origin_s = origin_s
        sync_s, batch_bytes = _SYNC_S if real_time else None, _BATCH_BYTES if is_twin else 0
        self._writers = {
            stream: StreamWriter(folder, stream, dtype, sync_s=sync_s, batch_bytes=batch_bytes)
            for stream, dtype in dtypes.items()
            if folder
        }

    def add(self, stream: str, rows: np.ndarray) -> None:
        """Store rows that are needed no more: their times become the campaign's, in place."""
        if stream in self._writers:
            rows["time_s"] -= self._origin_s
            self._writers[stream].append(rows)

    def problem(self) -> str | None:
        """Return why rows are not reaching the disk, if they are not."""
        return next((writer.problem for writer in self._writers.values() if writer.problem), None)

    def flush(self) -> dict[str, int]:
        """Write what waits, and return the number of rows in each file."""
        return {stream: writer.flush() for stream, writer in self._writers.items()}

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()
