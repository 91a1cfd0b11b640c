"""The live loop's four stream files."""

from pathlib import Path

import numpy as np

from bigg.core import streams
from bigg.core.config import Config
from bigg.core.streamfile import StreamWriter, count_rows
from bigg.devices.runtime.rows import command_row
from bigg.devices.runtime.runner import LOOP_STREAMS

SYNC_S = 4.0


class Recording:
    """Adding rows never waits for the disk in real time. Opening, flushing and closing do."""

    def __init__(self, folder: Path, origin_s: float, config: Config, real_time: bool) -> None:
        dtypes = streams.file_streams(config.burst.samples)
        self._origin_s = origin_s
        self._frames = count_rows(folder, "frames")
        self._waiting: list[tuple[float, float, bool]] = []
        self._writers = {
            name: StreamWriter(folder, name, dtypes[name], sync_s=SYNC_S if real_time else None)
            for name in LOOP_STREAMS
        }

    def add_frame(self, time_s: float, angle_rad: float, valid: bool) -> None:
        self._waiting.append((time_s, angle_rad, valid))
        self._frames += 1

    def add_state(self, state: np.ndarray, bias_V: float, time_s: float) -> None:
        self.add("commands", command_row(state, bias_V, time_s, self._frames))

    def add(self, stream: str, rows: np.ndarray) -> None:
        rows = rows.copy()
        rows["time_s"] -= self._origin_s
        self._writers[stream].append(rows)

    def hand_over_frames(self) -> None:
        """Pass the frames so far to their writer, as one block."""
        frames, self._waiting = self._waiting, []
        self.add("frames", np.array(frames, streams.FRAMES))

    def problem(self) -> str | None:
        return next((writer.problem for writer in self._writers.values() if writer.problem), None)

    def flush(self) -> dict[str, int]:
        return {name: writer.flush() for name, writer in self._writers.items()}

    def close(self) -> None:
        self.hand_over_frames()
        for writer in self._writers.values():
            writer.close()
