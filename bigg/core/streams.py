"""What a run stores. Times are seconds since the campaign began; angles are φ."""

from collections.abc import Iterable
from enum import IntFlag

import numpy as np

from bigg.core.config import Config

FORMAT_VERSION = 3  # docs/reference/data.md says what the earlier formats lack.

PAIRS = (12, 13, 23)
STATE_SIZE = 48  # Floats set aside for the servo's saved state.
TWIN_KEEPS_EVERY = 100  # The twin samples, fits and stores the bursts of one tick in this many.


class Flag(IntFlag):
    """What was wrong during a tick. A good tick has none."""

    UNLOCKED = 1  # Asked to lock, and not locked.
    SATURATED = 2
    ANGLE_LOST = 4  # More than half of the frames were missing.
    VOLTAGE_LOST = 8  # A burst failed, or the DAC was late: the voltages are NaN, or unsteady.


FRAMES = np.dtype([("time_s", "f8"), ("angle_rad", "f8"), ("valid", "?")])

TICKS = np.dtype(
    [
        ("time_s", "f8"),  # The middle of the tick.
        ("angle_rad", "f8"),  # The mean over it.
        ("estimate_rad", "f8"),  # The Kalman estimate at its start, which set the drive.
        ("setpoint_rad", "f8"),
        ("torque_Nm", "f8"),  # Commanded, and held throughout.
        ("injected_Nm", "f8"),  # The part of it that is a test signal.
        ("dac1_V", "f8"),
        ("dac2_V", "f8"),
        ("v1_V", "f8"),  # Fitted and calibrated, rms.
        ("v2_V", "f8"),
        ("alpha_rad", "f8"),  # By which V2 leads V1.
        ("regime", "u1"),  # A bigg.servo.Regime.
        ("flags", "u1"),
    ]
)

# The servo's state when recording began and after each command, before frame number `frame`.
COMMANDS = np.dtype([("time_s", "f8"), ("frame", "i8"), ("state", "f8", (STATE_SIZE,))])

BRIDGE = np.dtype(
    [
        ("time_s", "f8"),  # The middle of the integration.
        ("swing", "i8"),
        ("pair", "u1"),
        ("capacitance_F", "f8"),
        ("loss_S", "f8"),
    ]
)

ENVIRONMENT = np.dtype(
    [
        ("time_s", "f8"),
        ("utc_s", "f8"),  # POSIX time, from which the rate of the host's clock follows.
        ("disc_K", "f8"),
        ("carousel_K", "f8"),
        ("room_K", "f8"),
        ("pressure_Pa", "f8"),  # NaN without a gauge.
    ]
)


def environment_dtype(channels: Iterable[str]) -> np.dtype:
    """Return the row of `environment`, with a further column for each channel."""
    return np.dtype(ENVIRONMENT.descr + [(channel, "f8") for channel in channels])


def bursts_dtype(samples: int) -> np.dtype:
    """Return the row of `bursts`. `time_s` is that of its tick; volts = counts × scale."""
    return np.dtype(
        [
            ("time_s", "f8"),
            ("scale1_V", "f8"),
            ("scale2_V", "f8"),
            ("counts1", "i4", (samples,)),
            ("counts2", "i4", (samples,)),
        ]
    )


def file_streams(burst_samples: int) -> dict[str, np.dtype]:
    """Return the streams that live in files of their own, by name."""
    return {
        "frames": FRAMES,
        "ticks": TICKS,
        "bursts": bursts_dtype(burst_samples),
        "commands": COMMANDS,
        "bridge": BRIDGE,
        "environment": ENVIRONMENT,
    }


def stored_bytes(config: Config, duration_s: float) -> float:
    """Return the size of the stream files, counting the bridge as if it never rested."""
    burst = bursts_dtype(config.burst.samples).itemsize
    tick = TICKS.itemsize + burst / (TWIN_KEEPS_EVERY if config.bench == "twin" else 1)
    return duration_s * (
        FRAMES.itemsize / config.servo.frame_time
        + tick / config.tick_s
        + BRIDGE.itemsize / config.bridge.integration_time
        + ENVIRONMENT.itemsize / config.look_s
    )


# The streams of ordinary events.
ELSEWHERE = "other"
"""The `position` of a dwell at an angle that has no name."""

PRIMARY_COLUMNS = (
    "start_s",  # The carousel's arrival.
    "end_s",  # Its departure.
    "position",  # One of its method's two, such as "ccw".
    "mode",  # The name of a method.
    "angle_rad",  # This and the voltages are means over the settled part.
    "v1_V",
    "v2_V",
    "carousel_deg",
)
LOG_COLUMNS = ("time_s", "kind", "source", "message", "code")
"""Programs go by `code`, never by `message`. A row with no finer code has its kind there."""
ILL_HEALTH = "ill_health"
"""The code of a fault in which an instrument reports that its hardware or calibration is bad."""
SET_UP_AGAIN = "set_up_again"
"""The code of a recovery if the drive was off meanwhile."""
