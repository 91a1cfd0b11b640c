"""The description of a loop, and its translation into the numbers that the step needs."""

import math
from dataclasses import dataclass
from numbers import Integral

import numpy as np

NNM_PER_ARCSEC = 1e-9 * 648_000 / math.pi  # The published unit of gain, in N m/rad.


@dataclass(frozen=True)
class Actuator:
    """Two electrodes at `bias_V` ± VΔ, rms. The gradients are dC/dθ = −dC/dφ.

    Parameters
    ----------
    k12_F_rad, k13_F_rad, k23_F_rad
        Capacitance gradients: between the electrodes, and from each to the pendulum.
    bias_V
        On both electrodes when no torque is asked for.

    Examples
    --------
    >>> round(Actuator(0, -20e-12, 20e-12, bias_V=10).reach_Nm * 1e9, 3)  # ½ k (2 × bias)², nN m
    4.0
    """

    k12_F_rad: float = 1.296e-12
    k13_F_rad: float = -54.235e-12
    k23_F_rad: float = 55.650e-12
    bias_V: float = 32.17

    @property
    def limits_Nm(self) -> tuple[float, float]:
        """The lowest and highest torque: one electrode off, the other at twice the bias."""
        full = -2 * self.bias_V**2
        return full * (self.k12_F_rad + self.k23_F_rad), full * (self.k12_F_rad + self.k13_F_rad)

    @property
    def reach_Nm(self) -> float:
        """The torque available in either direction."""
        low, high = self.limits_Nm
        return min(-low, high)


@dataclass(frozen=True)
class Loop:
    """An oscillator and its controller. The defaults are the published ones.

    Parameters
    ----------
    inertia_kg_m2, frequency_Hz, q
        Of the free oscillator.
    kp, kd, ki, kii
        Gains in nN m per arcsecond: of the error, of its change in a tick, of its sum over the
        ticks, and of the sum of that.
    frame_s, frames_per_tick
        An angle is read in each frame, and the drive changes at each tick.
    output_filter_Hz, setpoint_filter_Hz
        Corners of two low-pass filters; 0 leaves one out.
    angle_noise_rad, process_noise_Nm
        What the Kalman filter assumes of one frame: the angle's noise, and the torque's step.
    lock_window_rad
        The lock is lost if the angle strays farther from the set point.
    angle_timeout_s, angle_range_rad
        The drive goes off if the angle is missing for so long, or is larger than this.
    actuator
        The electrodes.

    Examples
    --------
    >>> loop = Loop(frames_per_tick=10)
    >>> f"{loop.tick_s:.1f} s, {loop.stiffness_Nm_rad:.3g} N m/rad"
    '0.4 s, 0.000207 N m/rad'
    """

    inertia_kg_m2: float = 0.07648
    frequency_Hz: float = 8.28e-3
    q: float = 25000.0
    kp: float = 1.0
    kd: float = 51.0
    ki: float = 0.03
    kii: float = 0.0002
    frame_s: float = 0.04
    frames_per_tick: int = 15
    output_filter_Hz: float = 0.04
    setpoint_filter_Hz: float = 0.003
    angle_noise_rad: float = 200e-9
    process_noise_Nm: float = 1e-11
    lock_window_rad: float = 300e-6
    angle_timeout_s: float = 5.0
    angle_range_rad: float = math.inf
    actuator: Actuator = Actuator()

    def __post_init__(self) -> None:
        may_be_zero = ("kp", "kd", "ki", "kii", "output_filter_Hz", "setpoint_filter_Hz")
        for name, value in vars(self).items():
            if name == "actuator" or (name, value) == ("angle_range_rad", math.inf):
                continue
            if not (0 < value < math.inf or (value == 0 and name in may_be_zero)):
                raise ValueError(f"{name} is {value}; give a positive number.")
        if self.q <= 0.5:
            raise ValueError(f"With q = {self.q} nothing oscillates; give more than 0.5.")
        if not isinstance(self.frames_per_tick, Integral):
            raise ValueError(f"frames_per_tick is {self.frames_per_tick}; give an integer.")

    @property
    def tick_s(self) -> float:
        return self.frame_s * self.frames_per_tick

    @property
    def stiffness_Nm_rad(self) -> float:
        return self.inertia_kg_m2 * (2 * math.pi * self.frequency_Hz) ** 2

    def periods_to_pump(self, amplitude_rad: float) -> float:
        """Return how many periods at full drive it takes to start, or to stop, such a swing."""
        return amplitude_rad * self.stiffness_Nm_rad / (4 * self.actuator.reach_Nm)

    def motion(self, step_s: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the exact F and G that take (twist, rate) over `step_s` under a held torque."""
        omega = 2 * math.pi * self.frequency_Hz
        decay = omega / (2 * self.q)
        ring = math.sqrt(omega**2 - decay**2)
        cos, sin = math.cos(ring * step_s), math.sin(ring * step_s) / ring
        f = math.exp(-decay * step_s) * np.array(
            [[cos + decay * sin, sin], [-(omega**2) * sin, cos - decay * sin]]
        )
        return f, (np.eye(2) - f)[:, 0] / self.stiffness_Nm_rad

    def bessel(self, corner_Hz: float) -> np.ndarray:
        """Return b0, b1, b2, a1, a2 of a second-order Bessel low-pass that runs on every tick.

        This is `scipy.signal.bessel(2, corner_Hz, fs=1 / tick_s)`, whose import would take longer
        than starting the loop.
        """
        if corner_Hz == 0:
            return np.array([1.0, 0, 0, 0, 0])
        if corner_Hz * self.tick_s >= 0.5:
            raise ValueError(
                f"A filter that runs every {self.tick_s:g} s cannot have its corner at "
                f"{corner_Hz:g} Hz; give less than {0.5 / self.tick_s:g} Hz, or 0 for no filter."
            )
        w = math.tan(math.pi * corner_Hz * self.tick_s)
        friction = math.sqrt(3) * w
        terms = [w * w, 2 * w * w, w * w, 2 * (w * w - 1), 1 - friction + w * w]
        return np.array(terms) / (1 + friction + w * w)

    def parameters(self) -> np.ndarray:
        """Return the constants of `step`, as an array of one record."""
        f, g = self.motion(self.frame_s)
        low_Nm, high_Nm = self.actuator.limits_Nm
        values = {
            **{f"f{i}{j}": f[i, j] for i in (0, 1) for j in (0, 1)},
            **{f"g{i}": g[i] for i in (0, 1)},
            **{gain: getattr(self, gain) * NNM_PER_ARCSEC for gain in ("kp", "kd", "ki", "kii")},
            "omega": 2 * math.pi * self.frequency_Hz,
            "stiffness": self.stiffness_Nm_rad,
            "tick_s": self.tick_s,
            # Critical damping, unless the ticks are so long that it would overshoot within one.
            "damping": min(2, 0.1 / (self.frequency_Hz * self.tick_s)),
            "frames_per_tick": self.frames_per_tick,
            "angle_variance": self.angle_noise_rad**2,
            "offset_variance": (self.process_noise_Nm / self.stiffness_Nm_rad) ** 2,
            "output_filter": self.bessel(self.output_filter_Hz),
            "setpoint_filter": self.bessel(self.setpoint_filter_Hz),
            "lock_window": self.lock_window_rad,
            "capture_window": max(self.lock_window_rad / 100, 10 * self.angle_noise_rad),
            "timeout_frames": self.angle_timeout_s / self.frame_s,
            "angle_range": self.angle_range_rad,
            "low_Nm": low_Nm,
            "high_Nm": high_Nm,
            "k12": self.actuator.k12_F_rad,
            "k13": self.actuator.k13_F_rad,
            "k23": self.actuator.k23_F_rad,
            "bias_V": self.actuator.bias_V,
        }
        dtype = [(name, "f8", np.shape(value)) for name, value in values.items()]
        return np.array([tuple(values.values())], dtype)
