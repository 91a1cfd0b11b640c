"""An oscillator to try a loop on: the real step, and exact linear motion between frames."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bigg.servo.caching import compiled_with
from bigg.servo.loop import Loop
from bigg.servo.state import command, new_state
from bigg.servo.step import step

# The angle and the rate are the true ones at the start of the tick; the rest holds during it.
TRACE = np.dtype(
    [(name, "f8") for name in ("time_s", "angle_rad", "rate_rad_s", "torque_Nm", "injected_Nm")]
    + [("regime", "u1")]
)


@dataclass
class Simulation:
    """A loop and its oscillator, which may differ from what the loop believes.

    Parameters
    ----------
    loop
        The controller, and the oscillator that it believes in.
    angle_rad, rate_rad_s
        The oscillator's motion at the start.
    truth
        Gives the true inertia, frequency, q and gradients. Default: `loop`.
    angle_noise_rad, seed
        The rms noise of each frame, and the seed of its random numbers.
    state
        The controller's memory, to go on from. Default: a new one.

    Examples
    --------
    >>> from bigg.servo import Command
    >>> rig = Simulation(Loop())
    >>> rig.command(command=Command.LOCK, target_rad=0)
    >>> ticks = rig.run(1200, torque_Nm=15e-9)
    >>> f"{ticks['torque_Nm'][-1] * 1e9:.2f} nN m"  # The drive cancels the outside torque.
    '-15.00 nN m'
    """

    loop: Loop
    angle_rad: float = 0.0
    rate_rad_s: float = 0.0
    truth: Loop | None = None
    angle_noise_rad: float = 0.0
    seed: int = 0
    state: np.ndarray = field(default_factory=new_state)

    def __post_init__(self) -> None:
        self._random = np.random.default_rng(self.seed)
        self._frames = 0

    def command(self, **fields: float) -> None:
        """Set some of `COMMAND_FIELDS`."""
        command(self.state, **fields)

    def run(self, duration_s: float, torque_Nm: Any = 0.0) -> np.ndarray:
        """Advance by whole ticks and return a `TRACE` row for each.

        `torque_Nm` acts from outside. It is a number, or a function of an array that holds the
        middle of each frame, in seconds since this call.
        """
        loop, truth = self.loop, self.truth or self.loop
        trace = np.zeros(round(duration_s / loop.tick_s), TRACE)
        frames = trace.size * loop.frames_per_tick
        if callable(torque_Nm):
            torque_Nm = torque_Nm((np.arange(frames) + 0.5) * loop.frame_s)
        gradients = truth.actuator.k12_F_rad, truth.actuator.k13_F_rad, truth.actuator.k23_F_rad
        self.angle_rad, self.rate_rad_s = _run(
            loop.parameters(),
            self.state,
            *truth.motion(loop.frame_s),
            np.array(gradients),
            float(self.angle_rad),
            float(self.rate_rad_s),
            np.zeros(frames) + torque_Nm,
            self._random.normal(0, self.angle_noise_rad, frames),
            trace,
        )
        trace["time_s"] = self._frames * loop.frame_s + np.arange(trace.size) * loop.tick_s
        self._frames += frames
        return trace


@compiled_with(step)
def _run(
    parameters: Any,
    state: Any,
    f: Any,
    g: Any,
    k: Any,
    angle: float,
    rate: float,
    outside_Nm: Any,
    errors_rad: Any,
    trace: Any,
) -> tuple[float, float]:
    p, s, ticks = parameters[0], state[0], 0
    for frame in range(outside_Nm.size):
        if step(p, s, angle + errors_rad[frame]):
            row = trace[ticks]
            row.angle_rad, row.rate_rad_s, row.regime = angle, rate, s.regime
            row.torque_Nm, row.injected_Nm = s.torque_Nm, s.injected_Nm
            ticks += 1
        drive_Nm = -(k[0] * (s.v1_V - s.v2_V) ** 2 + k[1] * s.v1_V**2 + k[2] * s.v2_V**2) / 2
        torque_Nm = drive_Nm + outside_Nm[frame]
        angle, rate = (
            f[0, 0] * angle + f[0, 1] * rate + g[0] * torque_Nm,
            f[1, 0] * angle + f[1, 1] * rate + g[1] * torque_Nm,
        )
    return angle, rate
