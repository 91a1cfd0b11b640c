"""The record of the fast loop, cut where its state does not carry over."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from bigg.core import streams
from bigg.core.errors import InputError
from bigg.devices.runtime.rows import BIAS_PLACE, close_tick, open_tick
from bigg.servo import COMMAND_FIELDS, STATE, Loop, new_state, step
from bigg.servo.caching import compiled_with
from bigg.store import Run
from bigg.store.runs import RunRecord

_BLOCK_FRAMES = 2**20


@dataclass(frozen=True)
class Stretch:
    """What one process of the loop recorded in one bluesky run."""

    record: RunRecord
    frames: range
    commands: np.ndarray
    ticks: np.ndarray
    is_cut_short: bool
    """The process died or still runs, so its files need not end at the same moment."""

    def ticks_under(self, *loops: Loop) -> np.ndarray:
        """Return a row of ticks for the recorded loop, and one for any other in its place."""
        first, state = loops[0], _state(self.commands[0])
        ticks = np.zeros(len(self.frames) // first.frames_per_tick + 2, streams.TICKS)
        if self.frames:
            since_tick_s = (state["frame"][0] or first.frames_per_tick) * first.frame_s
            open_tick(ticks[0], state[0], self.time_s(self.frames[0]) - since_tick_s)
        states, rows = np.repeat(state, len(loops)), np.stack([ticks] * len(loops))
        apart, count = np.zeros(2), 0
        for parameters, frames in self._blocks(states, loops):
            count = _feed(parameters, states, apart, frames, rows, count)
        return rows[:, :count]

    def _blocks(
        self, state: np.ndarray, loops: tuple[Loop, ...]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the frames in blocks, and between those give `state` the stored commands.

        Each block comes with the parameters of `loops`, at the bias that was then in force.
        """
        at, end = self.frames.start, self.frames.stop
        bias_V = self.commands[0]["state"][BIAS_PLACE]
        parameters = cache(lambda bias_V: np.concatenate([_at_bias(x, bias_V) for x in loops]))
        for row in [*self.commands[1:], None]:
            until = end if row is None else min(int(row["frame"]), end)
            while at < until:
                stop = min(at + _BLOCK_FRAMES, until)
                yield parameters(bias_V), self.record.read_rows("frames", at, stop)
                at = stop
            if row is not None:
                given, bias_V = _state(row), row["state"][BIAS_PLACE]
                for name in COMMAND_FIELDS:
                    state[name] = given[name]

    def time_s(self, frame: int) -> float:
        return float(self.record.read_rows("frames", frame, frame + 1)["time_s"][0])


def stretches(run: Run) -> Iterator[Stretch]:
    """Yield a stretch for each run of a chain, and one more for each restart of the loop."""
    if not any(record.count_rows("commands") for record in run.records):
        raise InputError(
            f"Run {run.uid[:8]} holds no record of the servo loop, as imported data and stock "
            "plans do not; name a run that a plan of bigg has made."
        )
    for record in run.records:
        frames = record.count_rows("frames")  # First: while a run writes, the others must cover it.
        ticks = _rows(record, "ticks", streams.TICKS)
        commands = _rows(record, "commands", streams.COMMANDS)
        is_new = [i == 0 or (_state(row) == new_state()).all() for i, row in enumerate(commands)]
        for first, after in pairwise([*np.flatnonzero(is_new), len(commands)]):
            is_last = after == len(commands)
            from_s = commands["time_s"][first] if first else -math.inf
            to_s = math.inf if is_last else commands["time_s"][after]
            end = frames if is_last else min(commands["frame"][after], frames)
            yield Stretch(
                record,
                range(commands["frame"][first], end),
                commands[first:after],
                ticks[~((ticks["time_s"] < from_s) | (ticks["time_s"] >= to_s))],
                not is_last or record.status in ("running", "interrupted"),
            )


@compiled_with(step, open_tick)
def _feed(parameters: Any, states: Any, apart: Any, frames: Any, ticks: Any, count: int) -> int:
    """Take the frames as a runner does. Tick `count` is open; return the new count.

    `apart` is the angle and the rate of the other pendulum, less those of the recorded one.
    """
    for frame in frames:
        p, extra_Nm = parameters[0], states[-1].torque_Nm - states[0].torque_Nm
        apart[0], apart[1] = (
            p.f00 * apart[0] + p.f01 * apart[1] + p.g0 * extra_Nm,
            p.f10 * apart[0] + p.f11 * apart[1] + p.g1 * extra_Nm,
        )
        is_closed = False
        for i in range(len(states)):
            p, s = parameters[i], states[i]
            if step(p, s, frame.angle_rad + i * apart[0]) and count < ticks.shape[1] - 1:
                is_closed = s.ticks > 1
                if is_closed:
                    close_tick(ticks[i, count], p, s, frame.time_s)
                open_tick(ticks[i, count + is_closed], s, frame.time_s)
        count += is_closed
    return count


def _at_bias(loop: Loop, bias_V: float) -> np.ndarray:
    actuator = replace(loop.actuator, bias_V=bias_V or loop.actuator.bias_V)
    return replace(loop, actuator=actuator).parameters()


def _rows(record: RunRecord, stream: str, dtype: np.dtype) -> np.ndarray:
    count = record.count_rows(stream)
    return record.read_rows(stream, 0, count) if count else np.empty(0, dtype)


def _state(command: np.void) -> np.ndarray:
    return np.array(command["state"][: STATE.itemsize // 8]).view(STATE)
