"""Another laboratory's data, made with none of our code: other constants, gains, tick and order."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bigg
from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import load_config

QUADRATURE = np.polynomial.legendre.leggauss(6)


@dataclass(frozen=True)
class Lab:
    torque_Nm: float = 40e-9
    inertia: float = 0.06
    frequency: float = 0.01
    tick_s: float = 0.5
    zero_rad: float = 3e-3
    gradients: tuple = (-2e-12, -60e-12, 57e-12)
    curvatures: tuple = (10e-12, 150e-12, 90e-12)
    growth: float = 2e-9
    drift: float = 3e-16
    dwells: int = 12
    dwell_s: float = 900.0
    delay_s: float = 0.0
    """By which the true torque lags the recorded voltages."""
    white_Nm: float = 0.0
    walk_Nm: float = 0.0
    angle_noise: float = 0.0
    bridge_noise: float = 0.0
    seed: int = 0
    stray: Callable | None = None
    """Gives a further share of ΔN, for the time and the time since the masses stopped."""

    def but(self, **changes):
        return replace(self, **changes)

    @property
    def omega(self):
        return 2 * math.pi * self.frequency

    def k(self, i, time_s, twist_rad=0.0):
        return self.gradients[i] * (1 + self.growth * time_s) - self.curvatures[i] * twist_rad

    def config(self, **settings):
        own = {
            "pendulum.inertia": self.inertia,
            "pendulum.frequency": self.frequency,
            "pendulum.q": 1e12,
            "bridge.integration_time": 2.0,
            "schedule.settle": 500,
        }
        return load_config(settings=own | {k.replace("__", "."): v for k, v in settings.items()})

    def run(self, mode="servo", **settings):
        rng = np.random.default_rng(self.seed)
        dwells, ticks = self._dwells(mode, 3000.0, rng)
        tables = {"dwells": dwells, "ticks": ticks}
        if mode == "servo":
            pairs = (23, 12, 13) * 3
            starts_s = np.r_[200 * np.arange(9), dwells["end_s"].max() + 100 + 200 * np.arange(9)]
            swings = [
                self.swing(start_s, 100 - i, pair, rng)
                for i, (start_s, pair) in enumerate(zip(starts_s, pairs * 2, strict=True))
            ]
            ticks = pd.concat([ticks, *(each[0] for each in swings)])
            tables["ticks"] = ticks.sort_values("time_s", ignore_index=True)
            tables["bridge"] = pd.concat([each[1] for each in swings], ignore_index=True)
        angle_rad = tables["ticks"]["angle_rad"]
        tables["ticks"]["angle_rad"] = rng.normal(angle_rad, self.angle_noise)
        return RunData(uid=f"lab-{self.seed}", config=self.config(**settings), **tables)

    def swing(self, start_s, number, pair, rng, centre_rad=70e-6, lag_s=0.4):
        """Return ticks and bridge readings, each a Gauss quadrature of the true motion."""
        i, phase = (12, 13, 23).index(pair), rng.uniform(0, 2 * math.pi)
        nodes, weights = QUADRATURE

        def twist_rad(middle_s, span_s):
            return centre_rad + 6e-4 * np.cos(
                self.omega * (middle_s[:, None] + nodes * span_s / 2) + phase
            )

        time_s = start_s + np.arange(0, 160, self.tick_s)
        angle_rad = self.zero_rad + twist_rad(time_s, self.tick_s) @ weights / 2
        read_s = start_s + np.arange(4.3, 156, 2.1)
        x = twist_rad(read_s - lag_s, 2.0)
        farads = 2e-11 - self.k(i, read_s.mean()) * x + self.curvatures[i] * x**2 / 2
        farads = rng.normal(farads @ weights / 2, self.bridge_noise)
        return (
            pd.DataFrame({"time_s": time_s, "angle_rad": angle_rad}),
            pd.DataFrame(
                {"time_s": read_s, "swing": number, "pair": pair, "capacitance_F": farads}
            ),
        )

    def _dwells(self, mode, start_s, rng):
        each, moving = round(self.dwell_s / self.tick_s), round(40 / self.tick_s)
        index = np.arange(self.dwells * each)
        time_s = start_s + (index + 0.5) * self.tick_s
        sign = (-1.0) ** (index // each) * np.minimum(2 * (index % each + 1) / moving - 1, 1)
        outside_Nm = sign * self.torque_Nm / 2 + self.drift * time_s
        if self.stray:
            since_s = np.maximum(index % each - moving, 0) * self.tick_s
            outside_Nm += sign * self.torque_Nm / 2 * self.stray(time_s, since_s)
        outside_Nm += rng.normal(0, self.white_Nm, len(index))
        outside_Nm += rng.normal(0, self.walk_Nm, len(index)).cumsum()
        twist_rad, drive_Nm = self._motion(outside_Nm, mode == "servo")
        ticks = pd.DataFrame({"time_s": time_s, "angle_rad": self.zero_rad + twist_rad})
        if mode == "servo":
            v1_V, v2_V = self._voltages(time_s, twist_rad, drive_Nm)
            ticks = ticks.assign(v1_V=v1_V, v2_V=v2_V, alpha_rad=0.05)
        ends_s = start_s + self.dwell_s * (1 + np.arange(self.dwells))
        dwells = pd.DataFrame(
            {"start_s": ends_s - self.dwell_s + 40, "end_s": ends_s, "mode": mode}
        )
        return dwells.assign(position=np.resize(["ccw", "cw"], self.dwells)), ticks

    def _motion(self, outside_Nm, is_servo):
        """Return the mean twist and the drive in each tick. The state is twist + i rate / ω."""
        kappa, turn = self.inertia * self.omega**2, self.omega * self.tick_s
        late = self.delay_s / self.tick_s
        pieces = [(share, complex(np.exp(-1j * turn * share))) for share in (late, 1 - late)]
        state, integral, drive, rows = 0j, 0.0, 0.0, []
        for torque in outside_Nm.tolist():
            before, mean = drive, 0.0
            if is_servo:
                integral += state.real * turn
                drive = -kappa * (2 * state.real + 1.5 * state.imag + integral)
            for (share, rotation), held in zip(pieces, (before, drive), strict=True):
                rest = (torque + held) / kappa
                mean += rest * share + ((state - rest) * (1 - rotation) / (1j * turn)).real
                state = rest + (state - rest) * rotation
            rows.append((mean, drive))
        return np.array(rows).T

    def _voltages(self, time_s, twist_rad, drive_Nm):
        k12, k13, k23 = (self.k(i, time_s, twist_rad) for i in range(3))
        delta = np.zeros(len(time_s))
        for _ in range(20):
            v1, v2 = 35 + delta, 35 - delta
            across = v1**2 + v2**2 - 2 * v1 * v2 * math.cos(0.05)
            delta += (drive_Nm + (k12 * across + k13 * v1**2 + k23 * v2**2) / 2) / (
                35 * (k23 - k13)
            )
        return 35 + delta, 35 - delta


@pytest.fixture(scope="session")
def lab():
    return Lab()


@pytest.fixture(scope="session")
def nist_file():
    return Path(bigg.__file__).parent / "examples" / "nist-copper.toml"


@pytest.fixture
def ring():
    def make(mass, radius, height, pitch, **more):
        places = ((pitch, 0), (0, pitch), (-pitch, 0), (0, -pitch))
        shape = {"mass": mass, "radius": radius, "height": height, **more}
        return [{"x": x, "y": y, **shape} for x, y in places]

    return make
