"""Damping a pendulum that swings beyond the autocollimator's range, as after an earthquake."""

import math

from bigg.core.errors import Fault
from bigg.core.streams import Flag
from bigg.devices.runtime.context import Context
from bigg.servo import Command

_LONGEST_PERIODS = 60
_EDGE, _TAME = 0.9, 0.7  # Shares of the range.
_AHEAD_TICKS = 4  # A command takes up to two ticks to act.


def swings_out_of_range(context: Context) -> bool:
    """Tell whether the angle was lost in the last period by running off the end of the range."""
    config = context.config
    ticks = context.runner.ticks(context.clock.now() - config.period_s)
    is_lost = ticks["flags"] & Flag.ANGLE_LOST.value != 0
    farthest_rad = abs(ticks["angle_rad"][~is_lost]).max(initial=0.0)
    return bool(is_lost.any() and farthest_rad > _TAME * config.autocollimator.range)


def damp_while_visible(context: Context, target_rad: float) -> None:
    """Brake on each pass through the range, until the whole swing lies well inside it.

    The drive must be connected. It is at zero whenever the loop has no angle.
    """
    config, clock, is_braking = context.config, context.clock, False
    range_rad, omega = config.autocollimator.range, 2 * math.pi / config.period_s
    give_up_s = clock.now() + _LONGEST_PERIODS * config.period_s
    outside_s = clock.now()
    while clock.now() < outside_s + config.period_s / 2:
        if clock.now() > give_up_s:
            raise Fault("pendulum", "still swings beyond the autocollimator's range", "wide_swing")
        state = context.runner.state()
        angle_rad, rate_rad_s = state["offset_rad"] + state["twist_rad"], state["rate_rad_s"]
        ahead_rad = angle_rad + _AHEAD_TICKS * config.tick_s * rate_rad_s
        is_seen = not (state["blind_frames"] or state["out_of_range"])
        if not is_seen or math.hypot(angle_rad, rate_rad_s / omega) > _TAME * range_rad:
            outside_s = clock.now()
        if is_braking != (is_seen and max(abs(angle_rad), abs(ahead_rad)) < _EDGE * range_rad):
            is_braking = not is_braking
            command = Command.LOCK if is_braking else Command.FREE
            context.runner.command(command=command, target_rad=target_rad)
        context.jobs.sleep(config.tick_s)
