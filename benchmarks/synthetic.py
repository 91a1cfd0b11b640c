"""Another laboratory's campaigns, made with none of the twin's code: scipy filters its motion."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import expm
from scipy.signal import lfilter, ss2tf

from bigg import load_config
from bigg.analysis.reduction.run_data import RunData
from bigg.core.config.budget import Corrections

G = 6.6741e-11
GRADIENTS_F_RAD = {12: -2e-12, 13: -60e-12, 23: 57e-12}
BIAS_V = 35.0

Stray = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""A further torque over ΔN, given the time, the time since the arrival, and ±1 for the position."""


def no_stray(time_s: np.ndarray, since_s: np.ndarray, sign: np.ndarray) -> np.ndarray:
    return np.zeros(len(time_s))


@dataclass(frozen=True)
class Laboratory:
    """A balance with a PID servo, and its schedule. The noises are one-sided densities."""

    period_s: float = 140.0
    inertia_kg_m2: float = 0.06
    q: float = 20_000.0
    gamma_kg2_m: float = 450.0
    tick_s: float = 1.0
    dwell_s: float = 1800.0
    move_s: float = 50.0
    settle_s: float = 600.0
    series_s: float = 64_800.0
    swings: int = 15
    angle_rad_rtHz: float = 6e-8
    torque_Nm_rtHz: float = 1.5e-11
    walk_Nm_rtHz: float = 3e-14
    """At 1 Hz; it grows as 1 / f."""
    bridge_F: float = 5e-17

    @property
    def omega_rad_s(self) -> float:
        return 2 * math.pi / self.period_s

    def campaign(
        self, mode: str, duration_s: float, seed: int, stray: Stray = no_stray, **settings: object
    ) -> RunData:
        """Return series of dwells, for a servo with a block of swings before and after each."""
        rng = np.random.default_rng(seed)
        tables: dict[str, list[pd.DataFrame]] = {"dwells": [], "ticks": [], "bridge": []}
        now_s = 0.0
        while True:
            if mode == "servo":
                now_s = self._add_block(tables, now_s, rng)
            left_s = duration_s - now_s
            if left_s < 4 * self.dwell_s:
                break
            length_s = min(left_s, self.series_s) if mode == "servo" else left_s
            now_s = self._add_series(tables, mode, now_s, length_s, stray, rng)
        stated = {
            "masses.gamma": self.gamma_kg2_m,
            "pendulum.inertia": self.inertia_kg_m2,
            "pendulum.frequency": 1 / self.period_s,
            "pendulum.q": self.q,
            "bridge.integration_time": 1.0,
            "schedule.settle": self.settle_s,
        }
        stated |= {f"corrections.{name}.enabled": False for name in Corrections.model_fields}
        joined = {name: pd.concat(rows, ignore_index=True) for name, rows in tables.items() if rows}
        config = load_config(settings=stated | settings)
        return RunData(f"{mode}-{seed}", config, metadata={"bench": "outside"}, **joined)

    def _add_series(
        self,
        tables: dict[str, list[pd.DataFrame]],
        mode: str,
        start_s: float,
        length_s: float,
        stray: Stray,
        rng: np.random.Generator,
    ) -> float:
        count, ticks = int(length_s / self.dwell_s), round(self.dwell_s / self.tick_s)
        # Two dwells that are not recorded come first, so that the start is forgotten.
        dwell, tick = np.divmod(np.arange(-2 * ticks, count * ticks), ticks)
        within_s = (tick + 0.5) * self.tick_s
        time_s, sign = start_s + dwell * self.dwell_s + within_s, 1.0 - 2 * (dwell % 2)
        outside = -sign / 2 * np.cos(math.pi * np.minimum(within_s / self.move_s, 1))
        outside += stray(time_s, within_s - self.move_s, sign)
        white, walk, blur = rng.standard_normal((3, len(time_s)))
        outside_Nm = G * self.gamma_kg2_m * outside + 2e-16 * (time_s - start_s)
        outside_Nm += white * self.torque_Nm_rtHz / math.sqrt(2 * self.tick_s)
        outside_Nm += walk.cumsum() * self.walk_Nm_rtHz * math.pi * math.sqrt(2 * self.tick_s)
        blur_rad = blur * self.angle_rad_rtHz / math.sqrt(2 * self.tick_s)
        angle_rad, drive_Nm = self.motion(outside_Nm, blur_rad, mode == "servo")
        rows = pd.DataFrame({"time_s": time_s, "angle_rad": angle_rad})
        if mode == "servo":
            rows = rows.assign(**_voltages(drive_Nm))
        tables["ticks"].append(rows[dwell >= 0])
        ends_s = start_s + self.dwell_s * np.arange(1, count + 1)
        dwells = {"start_s": ends_s - self.dwell_s + self.move_s, "end_s": ends_s, "mode": mode}
        tables["dwells"].append(
            pd.DataFrame(dwells | {"position": np.resize(["ccw", "cw"], count)})
        )
        return ends_s[-1]

    def motion(
        self, outside_Nm: np.ndarray, blur_rad: np.ndarray, is_servo: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean angle as it is read, and the drive, in each tick."""
        stiffness = self.inertia_kg_m2 * self.omega_rad_s**2
        turn = self.omega_rad_s * self.tick_s
        # In units of 1 / ω and κ: the angle, its rate, its integral, and the held torque.
        free = [[0, 1, 0, 0], [-1, -1 / self.q, 0, 1], [1, 0, 0, 0], [0, 0, 0, 0]]
        step = expm(np.array(free) * turn)[:3, [0, 1, 3]]
        # The state is angle, rate, the last two readings and their sum; the inputs follow it.
        angle, rate, last, before, total, outside, blur = np.eye(7)
        drive = -is_servo * (1.5 * last + 2.2 * (last - before) / turn + 0.8 * turn * total)
        new_angle, new_rate, integral = step @ np.array([angle, rate, outside + drive])
        reading = integral / turn + blur
        following = np.array([new_angle, new_rate, reading, last, is_servo * (total + reading)])
        outputs = np.array([reading, drive])
        system = following[:, :5], following[:, 5:], outputs[:, :5], outputs[:, 5:]
        found = np.zeros((2, len(outside_Nm)))
        for index, given in enumerate((outside_Nm / stiffness, blur_rad)):
            numerators, denominator = ss2tf(*system, input=index)
            found += [lfilter(numerator, denominator, given) for numerator in numerators]
        return found[0], stiffness * found[1]

    def _add_block(
        self, tables: dict[str, list[pd.DataFrame]], start_s: float, rng: np.random.Generator
    ) -> float:
        pairs = np.repeat(list(GRADIENTS_F_RAD), self.swings)
        swing_s = round(1.5 * self.period_s / self.tick_s) * self.tick_s
        phase = rng.uniform(0, 2 * math.pi)

        def mean_angle_rad(middle_s: np.ndarray, span_s: float) -> np.ndarray:
            amplitude_rad = 7e-4 * np.sinc(span_s / self.period_s)
            return amplitude_rad * np.cos(self.omega_rad_s * middle_s + phase)

        time_s = start_s + np.arange(self.tick_s / 2, len(pairs) * swing_s, self.tick_s)
        blur_rad = self.angle_rad_rtHz / math.sqrt(2 * self.tick_s)
        angle_rad = rng.normal(mean_angle_rad(time_s, self.tick_s), blur_rad)
        tables["ticks"].append(pd.DataFrame({"time_s": time_s, "angle_rad": angle_rad}))
        within_s = np.arange(3, swing_s - 3, 1.1)
        swing = np.arange(len(pairs)).repeat(len(within_s))
        read_s = start_s + swing * swing_s + np.tile(within_s, len(pairs))
        k = np.array([GRADIENTS_F_RAD[pair] for pair in pairs])[swing]
        capacitance_F = rng.normal(2e-11 - k * mean_angle_rad(read_s - 0.3, 1.0), self.bridge_F)
        numbers = swing + len(pairs) * len(tables["bridge"])
        readings = {"time_s": read_s, "swing": numbers, "pair": pairs[swing]}
        tables["bridge"].append(pd.DataFrame(readings | {"capacitance_F": capacitance_F}))
        return start_s + len(pairs) * swing_s


def _voltages(drive_Nm: np.ndarray) -> dict[str, np.ndarray | float]:
    """Solve −2 N = 4 k12 δ² + k13 (V + δ)² + k23 (V − δ)² for the voltages V ± δ."""
    k12, k13, k23 = GRADIENTS_F_RAD.values()
    a, b = 4 * k12 + k13 + k23, 2 * BIAS_V * (k13 - k23)
    c = BIAS_V**2 * (k13 + k23) + 2 * drive_Nm
    delta_V = 2 * c / (np.sqrt(b**2 - 4 * a * c) - b)
    return {"v1_V": BIAS_V + delta_V, "v2_V": BIAS_V - delta_V, "alpha_rad": 0.0}
