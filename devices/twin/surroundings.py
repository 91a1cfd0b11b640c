"""What disturbs the simulated balance: tilt, magnetism, heat, the room's day, and slow noise.

docs/reference/twin.md has the equations. `kernel` steps those that change from frame to frame.
"""

import cmath
import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.signal import lfilter

from bigg.core.config.twin import Twin
from bigg.devices.twin import kernel
from bigg.devices.twin.truth import Truth

COIL_T_PER_A = 50e-6
HEATER_K_PER_W = 1.0

_DAY_S = 86400.0
_REFERENCE_MOVE_S = 60.0
# Relaxations of equal variance, at times in this ratio, add up to 1/f from 0.1 µHz to 0.1 Hz.
_FLICKER_RATIO = 4.0
_FLICKER_TIMES_S = 0.5 * _FLICKER_RATIO ** np.arange(13)
_SLIP_DEGREES_OF_FREEDOM = 3


class Surroundings:
    """Keeps the part of the kernel's record `w` that lies outside the pendulum and its drive."""

    def __init__(self, twin: Twin, truth: Truth, w: Any, seed: np.random.SeedSequence) -> None:
        self._twin, self._truth, self._w = twin, truth, w
        self._flicker_rng, self._slip_rng, self.sensor_rng = map(
            np.random.default_rng, seed.spawn(3)
        )
        self._side = lru_cache(4)(lambda angle_deg: float(truth.side(angle_deg)))
        self._stage_rad = self._coil_T = self._slipped_Nm = 0.0
        self._relaxations = self._flicker_rng.standard_normal(len(_FLICKER_TIMES_S))

        frame_s = float(w["frame_s"])
        w["cooling_share"] = -math.expm1(-frame_s / twin.motor_cooling_time)
        w["heat_Nm_K"] = twin.heat_coupling * twin.pressure * (1 + twin.gauge_error)
        w["mode_leak_rad"] = twin.pendulum_mode_leak
        pole = complex(-1 / twin.pendulum_mode_decay_time, math.tau * twin.pendulum_mode_frequency)
        w["mode_turn"] = cmath.exp(pole * frame_s)
        w["periodic_count"] = len(twin.periodic_errors)
        for row, error in zip(w["periodic"], twin.periodic_errors, strict=False):
            row[:] = error.amplitude, math.tau / error.period, error.phase
        self._is_slow_on = any((twin.room_cycle, twin.torque_flicker, twin.slip_size))
        # The kernel skips all of this until something needs it.
        w["is_troubled"] = any(
            (self._is_slow_on, *twin.motor_heat, twin.pendulum_mode_leak, twin.periodic_errors)
        )

    def tilt_rad(self, carousel_deg: float) -> float:
        return self._twin.carousel_tilt * self._side(carousel_deg) + self._stage_rad

    def field_T(self, carousel_deg: float) -> float:
        return self._twin.source_field * self._side(carousel_deg) + self._coil_T

    def motor_warming_K(self) -> float:
        return float(self._w["motor_K"])

    def room_warming_K(self, time_s: float | np.ndarray) -> np.ndarray:
        return self._twin.room_cycle * np.sin(math.tau * time_s / _DAY_S)

    def set_stage(self, tilt_rad: float) -> None:
        self._stage_rad = tilt_rad
        self._apply()

    def set_coil(self, current_A: float) -> None:
        self._coil_T = COIL_T_PER_A * current_A
        self._apply()

    def set_heater(self, power_W: float) -> None:
        self._w["heater_K"] = HEATER_K_PER_W * power_W
        self._apply()

    def start_move(self, velocity_deg_s: float) -> None:
        """The carousel sets off. Its motor's power grows as the square of the speed."""
        twin = self._twin
        speed = velocity_deg_s * _REFERENCE_MOVE_S / self._truth.travel_deg
        rate_K_s = twin.motor_heat[0 if speed > 0 else 1] / _REFERENCE_MOVE_S * speed**2
        self._w["move_speed"], self._w["moving_K"] = speed, rate_K_s * twin.motor_cooling_time

    def refill(self) -> None:
        """Tabulate what changes slowly, for the frames whose noise is drawn next."""
        if not self._is_slow_on:
            return
        twin, w = self._twin, self._w
        count, step_s = len(w["slow_Nm"]), kernel.SLOW_FRAMES * float(w["frame_s"])
        time_s = w["time_s"] + step_s * (np.arange(count) + 0.5)
        room_K = self.room_warming_K(time_s)
        w["gradient_change"] = twin.gradients_per_kelvin * room_K
        noise_Nm = self._flicker_Nm(count, step_s) + self._slips_Nm(count, step_s)
        w["slow_Nm"] = twin.zero_per_kelvin * room_K + twin.noise * noise_Nm

    def _apply(self) -> None:
        twin, w = self._twin, self._w
        tilt_Nm = twin.tilt_coupling * self._stage_rad
        w["applied_Nm"] = tilt_Nm + twin.magnetic_coupling * self._coil_T
        if w["applied_Nm"] or w["heater_K"]:
            w["is_troubled"] = True

    def _flicker_Nm(self, count: int, step_s: float) -> np.ndarray:
        total = np.zeros(count)
        for i, kept in enumerate(np.exp(-step_s / _FLICKER_TIMES_S)):
            kicks = math.sqrt(1 - kept**2) * self._flicker_rng.standard_normal(count)
            values, _ = lfilter([1], [1, -kept], kicks, zi=[kept * self._relaxations[i]])
            self._relaxations[i] = values[-1]
            total += values
        return self._twin.torque_flicker * math.sqrt(math.log(_FLICKER_RATIO)) * total

    def _slips_Nm(self, count: int, step_s: float) -> np.ndarray:
        twin, rng = self._twin, self._slip_rng
        does_slip = rng.random(count) < step_s / twin.slip_interval
        steps_Nm = np.zeros(count)
        sizes = rng.standard_t(_SLIP_DEGREES_OF_FREEDOM, does_slip.sum())
        steps_Nm[does_slip] = twin.slip_size * sizes
        slipped_Nm = self._slipped_Nm + steps_Nm.cumsum()
        self._slipped_Nm = slipped_Nm[-1]
        return slipped_Nm
