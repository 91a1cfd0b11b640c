"""How the servo's state becomes stored rows. Both runners use these, so their records agree."""

from typing import Any

import numpy as np
from numba import njit

from bigg.core import streams
from bigg.core.config import Config
from bigg.core.streams import Flag
from bigg.core.switches import values_of
from bigg.servo import Command, Regime

BIAS_PLACE = streams.STATE_SIZE - 1
"""A stored state ends with the bias in force, V. A 0 there means the configured one."""
_UNLOCKED, _SATURATED, _ANGLE_LOST = (
    Flag.UNLOCKED.value,
    Flag.SATURATED.value,
    Flag.ANGLE_LOST.value,
)


def history_s(config: Config) -> float:
    """Return for how long a runner keeps ticks in memory: enough to sum up any one dwell."""
    return max(config.schedule.dwell, *values_of(config, "schedule.dwell")) + 10 * config.period_s


@njit(cache=True, forceinline=True)
def open_tick(row: Any, s: Any, time_s: float) -> None:
    """Fill in the drive of a `TICKS` row, just after the step that chose it at `time_s`."""
    row.time_s = time_s
    row.estimate_rad = s.offset_rad + s.twist_rad
    row.setpoint_rad = s.setpoint_rad
    row.torque_Nm = s.torque_Nm
    row.injected_Nm = s.injected_Nm
    row.dac1_V = s.dac1_V
    row.dac2_V = s.dac2_V
    row.regime = s.regime
    is_unlocked = s.command == Command.LOCK.value and s.regime != Regime.LOCKED.value
    row["flags"] = _UNLOCKED * is_unlocked + _SATURATED * (s.saturated_ticks > 0)


@njit(cache=True, forceinline=True)
def close_tick(row: Any, p: Any, s: Any, time_s: float) -> None:
    """Fill in the angle of that row, just after the step at `time_s` that began the next tick."""
    row.time_s = (row.time_s + time_s) / 2
    row.angle_rad = s.mean_rad
    if 2 * s.missed > p.frames_per_tick:
        row["flags"] |= _ANGLE_LOST


def command_row(state: np.ndarray, bias_V: float, time_s: float, frame: int) -> np.ndarray:
    """Return a `COMMANDS` row: the state as it is before stored frame number `frame`."""
    row = np.zeros(1, streams.COMMANDS)
    row["time_s"], row["frame"] = time_s, frame
    floats = state.view("f8")
    row["state"][0, : floats.size] = floats
    row["state"][0, BIAS_PLACE] = bias_V
    return row
