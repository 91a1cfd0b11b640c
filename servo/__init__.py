"""The control law as pure numerics, for any oscillator: no I/O, no clock, no bluesky."""

from bigg.servo.linear import is_stable
from bigg.servo.loop import Actuator, Loop
from bigg.servo.state import COMMAND_FIELDS, STATE, Command, Regime, command, new_state
from bigg.servo.step import step

__all__ = [
    "COMMAND_FIELDS",
    "STATE",
    "Actuator",
    "Command",
    "Loop",
    "Regime",
    "command",
    "is_stable",
    "new_state",
    "step",
]
