"""From the autocollimator's stream, with its gaps and delays, to one angle for every frame."""

import math
from collections.abc import Iterator

_SLEW = 1e-3  # The autocollimator's clock may be this much slower than the host's.
_GRACE = 3  # Frames that may be overdue before the first of them counts as missing.
_DOUBT = 6  # For this many frame times, a lag may still turn out to be a delay and not a loss.


class FrameClock:
    """Gives each frame its time on the host's clock, and a NaN to each that never came.

    A frame can reach us late but never early, so times follow the lower edge of the arrivals.
    Frames that queued up while the host was busy keep their places. A lag that does not clear
    means that frames were lost.
    """

    def __init__(self, frame_s: float, now_s: float) -> None:
        self._frame_s = frame_s
        self._last_s = now_s
        self._lagging_since_s = math.inf
        self._least_lag_s = math.inf
        self._is_adrift = True

    def take(self, angle_rad: float | None, now_s: float) -> Iterator[tuple[float, float]]:
        """Yield (time, angle) for what has just arrived, or with None for what has not."""
        frame_s = self._frame_s
        lag_s = now_s - self._last_s - frame_s
        if angle_rad is None:
            missing = math.floor(lag_s / frame_s) + 1 - _GRACE
            self._is_adrift |= missing > 0
            yield from self._skip(missing)
            return
        if lag_s < -frame_s / 2:  # Its place was given away.
            return
        if self._is_adrift:
            yield from self._skip(round(lag_s / frame_s))
            self._last_s, self._is_adrift = now_s, False
        else:
            yield from self._skip(self._lost(lag_s, now_s))
            self._last_s = min(now_s, self._last_s + frame_s * (1 + _SLEW))
        yield self._last_s, angle_rad

    def _lost(self, lag_s: float, now_s: float) -> int:
        self._lagging_since_s = min(self._lagging_since_s, now_s)
        is_draining = lag_s < self._least_lag_s - self._frame_s / 2
        self._least_lag_s = min(self._least_lag_s, lag_s)
        if lag_s < self._frame_s / 2:
            lost = 0
        elif is_draining or now_s - self._lagging_since_s < _DOUBT * self._frame_s:
            return 0
        else:
            lost = round(self._least_lag_s / self._frame_s)
        self._lagging_since_s = self._least_lag_s = math.inf
        return lost

    def _skip(self, frames: int) -> Iterator[tuple[float, float]]:
        for _ in range(frames):
            self._last_s += self._frame_s
            yield self._last_s, math.nan
