"""All that the control step remembers, as one record of floats that can be saved and restored."""

from enum import IntEnum

import numpy as np


class Command(IntEnum):
    """What the loop is asked to do.

    >>> state = new_state()
    >>> command(state, command=Command.PUMP, amplitude_rad=400e-6)
    >>> Command(state["command"][0]).name
    'PUMP'
    """

    FREE = 0  # No voltage.
    LOCK = 1  # Damp any swing, then hold `target_rad`.
    PUMP = 2  # Bring the free swing to `amplitude_rad`.
    MANUAL = 3  # Apply `manual1_V` and `manual2_V`.


class Regime(IntEnum):
    """What the loop is doing.

    >>> Regime(new_state()["regime"][0]).name
    'FREE'
    """

    FREE = 0
    LOCKED = 1
    PUMPING = 2
    MANUAL = 3
    CAPTURING = 4
    TRIPPED = 5  # The angle was lost or out of range. The drive stays off until a new command.


COMMAND_FIELDS = (
    "command",
    "target_rad",
    "amplitude_rad",
    "manual1_V",
    "manual2_V",
    "injection_Nm",  # Amplitude of a sine added to the torque while locked.
    "injection_Hz",
    "commands",  # How many have been given.
)
_KALMAN = (
    "offset_rad",  # Where the pendulum would rest without the drive.
    "twist_rad",  # φ = offset + twist.
    "rate_rad_s",
    *("p00", "p01", "p02", "p11", "p12", "p22"),  # The covariance of those three.
    "started",
)
_CONTROLLER = (
    "error_rad",
    "error_sum_rad",
    "hold_Nm",  # The double integrator's output.
    *("output_z1", "output_z2", "setpoint_z1", "setpoint_z2"),
    "saturated_ticks",
    "commands_seen",
)
_FRAMES = (
    "frame",  # Frames since the last tick.
    "ticks",
    "blind_frames",  # Missing frames in a row.
    "out_of_range",
    *("sum_rad", "previous_rad", "missing"),  # The tick in progress.
    *("mean_rad", "missed"),  # The tick just finished: mean angle, and frames missing.
)
_OUTPUTS = (
    "regime",
    "setpoint_rad",
    "torque_Nm",
    "injected_Nm",  # The part of the torque that is the injected sine.
    *("v1_V", "v2_V", "dac1_V", "dac2_V"),
)
STATE = np.dtype(
    [(name, "f8") for name in COMMAND_FIELDS + _KALMAN + _CONTROLLER + _FRAMES + _OUTPUTS]
)

DAC_SPAN_V = 5.0  # The modulation input: −5 V is off, 0 V the bias, +5 V twice the bias.


def new_state() -> np.ndarray:
    """Return the state of a loop that has seen nothing, as an array of one `STATE` record.

    >>> float(new_state()["dac1_V"][0])  # The drive is off.
    -5.0
    """
    state = np.zeros(1, STATE)
    state["dac1_V"] = state["dac2_V"] = -DAC_SPAN_V
    return state


def command(state: np.ndarray, **fields: float) -> None:
    """Set some of `COMMAND_FIELDS`. The next tick acts on them, and clears a trip.

    Parameters
    ----------
    state
        From `new_state`. It is changed in place.
    **fields
        Each in the unit that ends its name.

    Examples
    --------
    >>> state = new_state()
    >>> command(state, command=Command.LOCK, target_rad=1e-6)
    >>> float(state["target_rad"][0])
    1e-06
    """
    for name, value in fields.items():
        if name not in COMMAND_FIELDS or not np.isfinite(value):
            raise ValueError(f"Cannot set {name} to {value}; give numbers for {COMMAND_FIELDS}.")
    Command(int(fields.get("command", 0)))  # Raises on an unknown one.
    for name, value in fields.items():
        state[name] = value
    state["commands"] += 1
