"""The live loop's four stream files."""

from pathlib import Path

import numpy as np

from bigg.core import streams
from bigg.core.config import Config
from bigg.core.streamfile import count_rows
from bigg.devices.runtime.rows import command_row
from bigg.devices.runtime.runner import LOOP_STREAMS
from bigg.devices.runtime.stream_files import StreamFiles


class Recording(StreamFiles):
    """It gathers the frames of a tick, and counts them for the rows of `commands`."""

    def __init__(self, folder: Path, origin_s: float, config: Config, real_time: bool) -> None:
        dtypes = streams.file_streams(config.burst.samples)
        super().__init__(folder, origin_s, {name: dtypes[name] for name in LOOP_STREAMS}, real_time)
        self._frames = count_rows(folder, "frames")
        self._waiting: list[tuple[float, float, bool]] = []

    def add_frame(self, time_s: float, angle_rad: float, valid: bool) -> None:
        self._waiting.append((time_s, angle_rad, valid))
        self._frames += 1

    def add_state(self, state: np.ndarray, bias_V: float, time_s: float) -> None:
        self.add("commands", command_row(state, bias_V, time_s, self._frames))

    def hand_over_frames(self) -> None:
        """Pass the frames so far to their writer, as one block."""
        frames, self._waiting = self._waiting, []
        self.add("frames", np.array(frames, streams.FRAMES))

    def close(self) -> None:
        self.hand_over_frames()
        super().close()
