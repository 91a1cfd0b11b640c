"""What a campaign does next. Run, resume, forecast and study all ask here."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

from bigg.core.config import Config
from bigg.core.errors import InputError
from bigg.core.methods import method_named, methods_of, needs_gradients, uses_servo
from bigg.core.switches import config_at, mean_dwell_s, switch_values
from bigg.core.units import format_duration

OBSERVED_PERIODS = 2  # The free pendulum is watched for this long to find its equilibrium.
LONGEST_S = 366 * 86400

_CAPTURE_PERIODS = 2.5  # Allowances; the plan goes by the clock, not by these.
_PUMP_PERIODS = 1.5


@dataclass(frozen=True)
class Progress:
    """How far a campaign has come."""

    elapsed_s: float = 0.0
    prepared: bool = False
    dwells: int = 0
    position: str = "cw"
    """Of the latest dwell."""
    block_start_s: float | None = None
    """Of the latest gradient block."""
    block_swings: tuple[int, ...] = (0, 0, 0)
    """Finished in that block, for each pair."""
    dwells_since_block: int = 0
    unusable_dwells: int = 0
    """Dwells before the last restart, if no three of them came in a row."""

    def after_dwell(self, position: str) -> "Progress":
        since = self.dwells_since_block + 1
        return replace(self, dwells=self.dwells + 1, position=position, dwells_since_block=since)

    def after_block(self, step: "Step") -> "Progress":
        """Return the progress after a whole block, or after the rest of an unfinished one."""
        if self.block_start_s is None or self.dwells_since_block:
            return replace(
                self, block_start_s=step.start_s, block_swings=step.swings, dwells_since_block=0
            )
        done = (a + b for a, b in zip(self.block_swings, step.swings, strict=True))
        return replace(self, block_swings=tuple(done))


@dataclass(frozen=True)
class Step:
    """One thing to do, with the times that it is expected to take."""

    kind: Literal["prepare", "block", "dwell"]
    start_s: float
    end_s: float
    swings: tuple[int, ...] = ()
    """A block's, for each pair."""
    position: str = ""
    """A dwell's. Its step includes the move to it."""
    mode: str = ""
    stay_s: float = 0.0
    """From the end of a dwell's move to the end of the dwell."""
    switches: dict[str, float] = field(default_factory=dict, hash=False)
    """The value of each switch in a dwell."""


def swings_in_block(config: Config) -> tuple[int, ...]:
    """Return how many swings a whole block has for each pair."""
    schedule = config.schedule
    return schedule.swings_12 or schedule.swings, schedule.swings, schedule.swings


def swing_s(config: Config) -> float:
    return config.swing.periods * config.period_s


def block_s(config: Config, swings: tuple[int, ...] | None = None) -> float:
    """Return the length of a gradient block, from parking the masses to the new lock."""
    each_s = swing_s(config) + config.bridge.integration_time
    overhead_s = config.schedule.move / 2 + (_PUMP_PERIODS + _CAPTURE_PERIODS) * config.period_s
    return sum(swings or swings_in_block(config)) * each_s + overhead_s


def remaining_steps(
    config: Config, mode: str, duration_s: float, progress: Progress | None = None
) -> Iterator[Step]:
    """Yield the steps that are left of a campaign, with the times that they are expected to take.

    Parameters
    ----------
    config, mode, duration_s
        The campaign, as for `g_run`.
    progress
        How far it has come. Default: the beginning.

    Examples
    --------
    >>> [step.position or step.kind for step in remaining_steps(Config(), "servo", 7 * 3600)]
    ['prepare', 'block', 'ccw', 'cw', 'ccw', 'cw', 'block']
    """
    progress = progress or Progress()
    while step := next_step(config, mode, duration_s, progress):
        yield step
        if step.kind == "dwell":
            progress = progress.after_dwell(step.position)
        elif step.kind == "block":
            progress = progress.after_block(step)
        progress = replace(progress, elapsed_s=step.end_s, prepared=True)


def check_campaign(config: Config, mode: str, duration_s: float) -> None:
    """Refuse a campaign that could not give a result."""
    methods = methods_of(mode)
    if duration_s > LONGEST_S:
        raise InputError("A campaign lasts at most 366 days; shorten the duration.")
    schedule, fewest = config.schedule, _fewest_dwells(mode)
    stay_s = schedule.dwell - schedule.move
    if any(method.swings_freely for method in methods) and stay_s < 2 * config.period_s:
        raise InputError(
            f"A free dwell needs two periods ({2 * config.period_s:.0f} s) after the move, "
            f"and has {stay_s:.0f} s; lengthen schedule.dwell."
        )
    skipped_s = schedule.settle if config.analysis.waits_to_settle else 0.0
    if uses_servo(mode) and stay_s - skipped_s < config.period_s / 2:
        raise InputError(
            f"A dwell of {schedule.dwell:g} s leaves less than half a period to measure after the "
            f"move ({schedule.move:g} s) and the settling ({skipped_s:g} s); "
            "lengthen schedule.dwell or shorten schedule.settle."
        )
    one_block_s = block_s(config) if needs_gradients(mode) else 0.0
    stretch_s = one_block_s + fewest * schedule.dwell
    if one_block_s and schedule.gradient_interval < stretch_s:
        raise InputError(
            f"schedule.gradient_interval must hold a gradient block and {fewest} dwells; "
            f"make it at least {format_duration(stretch_s + 30)}, or lower schedule.swings."
        )
    shortest_s = _prepare_s(config, mode) + stretch_s + one_block_s
    if duration_s < shortest_s:
        blocks = f"two gradient blocks of {format_duration(one_block_s)} and " * bool(one_block_s)
        raise InputError(
            f"A duration of {format_duration(duration_s)} is too short for {blocks}"
            f"{fewest} dwells; give at least {math.ceil(shortest_s / 60)}min."
        )


def _fewest_dwells(mode: str) -> int:
    return 3 * len(methods_of(mode))  # One difference for each method.


def _prepare_s(config: Config, mode: str) -> float:
    periods = OBSERVED_PERIODS + _CAPTURE_PERIODS if uses_servo(mode) else 0.25
    return config.schedule.move / 2 + periods * config.period_s


def next_step(config: Config, mode: str, duration_s: float, progress: Progress) -> Step | None:
    """Return the first of `remaining_steps`, or None at the end."""
    now_s, since = progress.elapsed_s, progress.dwells_since_block
    whole = swings_in_block(config)
    missing = tuple(max(n - done, 0) for n, done in zip(whole, progress.block_swings, strict=True))
    step = None
    if needs_gradients(mode) and not since and any(missing):
        step = Step("block", now_s, now_s + block_s(config, missing), swings=missing)
    elif left := _dwells_left_in_stretch(config, mode, duration_s, progress):
        # In mode "both", each stretch between two blocks is half servo, then half Cavendish.
        method = methods_of(mode)[0 if since < left else -1].name
        step = _dwell(config, mode, duration_s, progress, method)
    elif needs_gradients(mode) and since:
        step = Step("block", now_s, now_s + block_s(config), swings=whole)
    if step and not progress.prepared:
        return Step("prepare", now_s, now_s + _prepare_s(config, mode))
    return step


def _dwell(config: Config, mode: str, duration_s: float, progress: Progress, method: str) -> Step:
    values, wait_s = {}, 0.0
    if config.switches:
        planned = _planned_dwells(config, mode, duration_s)
        values = switch_values(config, progress.dwells, planned)
        before = switch_values(config, max(progress.dwells - 1, 0), planned)
        if values.get("servo.setpoint") != before.get("servo.setpoint"):
            wait_s = 1 / (config.servo.setpoint_filter or math.inf)
    schedule, now_s = config_at(config, values).schedule, progress.elapsed_s
    first, second = method_named(method).positions
    return Step(
        "dwell",
        now_s,
        now_s + wait_s + schedule.dwell,
        position=second if progress.position == first else first,
        mode=method,
        stay_s=schedule.dwell - schedule.move,
        switches=values,
    )


def _planned_dwells(config: Config, mode: str, duration_s: float) -> float:
    """Return about how many dwells each method gets."""
    blocks = 1 + max(duration_s / config.schedule.gradient_interval, 1)
    dwelling_s = duration_s - needs_gradients(mode) * blocks * block_s(config)
    return dwelling_s / mean_dwell_s(config) / len(methods_of(mode))


def _dwells_left_in_stretch(config: Config, mode: str, duration_s: float, p: Progress) -> int:
    """Return how many more dwells come before the next block, or before the end."""
    dwell_s, fewest = mean_dwell_s(config), _fewest_dwells(mode)
    one_block_s = block_s(config) if needs_gradients(mode) else 0.0
    room_s = duration_s - one_block_s - p.elapsed_s
    to_end = max(math.floor(room_s / dwell_s), 0)
    useful = p.dwells - p.unusable_dwells
    if useful < fewest:  # Rather run over than end without a result.
        to_end = max(to_end, fewest - useful)
    if p.block_start_s is None:
        return to_end
    if not p.dwells_since_block and to_end < fewest <= useful:
        return 0  # Too few to be worth another block.
    to_due = math.floor(
        (p.block_start_s + config.schedule.gradient_interval - p.elapsed_s) / dwell_s
    )
    to_due = max(to_due, 0 if p.dwells_since_block else 1)
    # A block that would run into the closing one is put off, and becomes it.
    is_worthwhile = room_s - to_due * dwell_s - one_block_s >= fewest * dwell_s
    return to_due if is_worthwhile else to_end
