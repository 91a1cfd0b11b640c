"""The files of some streams of one run."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bigg.core.streamfile import StreamWriter

_SYNC_S = 4.0


class StreamFiles:
    """Without a `folder` there are none. In real time, adding rows never waits for the disk."""

    def __init__(
        self, folder: Path | None, origin_s: float, dtypes: Mapping[str, np.dtype], real_time: bool
    ) -> None:
        self._origin_s = origin_s
        self.writers = {
            stream: StreamWriter(folder, stream, dtype, sync_s=_SYNC_S if real_time else None)
            for stream, dtype in dtypes.items()
            if folder
        }

    def add(self, stream: str, rows: np.ndarray) -> None:
        """Store rows that are needed no more: their times become the campaign's, in place."""
        if stream in self.writers:
            rows["time_s"] -= self._origin_s
            self.writers[stream].append(rows)

    def problem(self) -> str | None:
        """Return why rows are not reaching the disk, if they are not."""
        return next((writer.problem for writer in self.writers.values() if writer.problem), None)

    def flush(self) -> dict[str, int]:
        """Write what waits, and return the number of rows in each file."""
        return {stream: writer.flush() for stream, writer in self.writers.items()}

    def close(self) -> None:
        for writer in self.writers.values():
            writer.close()
