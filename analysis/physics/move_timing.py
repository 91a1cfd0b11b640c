"""When to move the masses while the pendulum swings freely, and the swing that this leaves.

A swing is a complex amplitude: the twist from the equilibrium is the real part of it × e^(iωt).
"""

import cmath
import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bigg.analysis.physics.masses import NOMINAL_G, MassModel, mass_model
from bigg.core.config import Config
from bigg.core.doubts import Doubt
from bigg.core.methods import methods_of, uses_servo

EARLY_PERIODS = 1 / 3  # The wait for the right moment begins so long before a dwell is due to end.

_PATH_STEPS = 40
_UNMET = 1.5  # Times the wanted swing. Less of an excess changes little.
_QUIET_PERIODS = 1.5  # A half cosine of torque that takes so long starts no swing.
_FORESEEN_DWELLS = 12  # By then the swings repeat, or each move takes from them all that it can.


class FreeDwells(NamedTuple):
    """What the timing of the moves makes of a row of free dwells."""

    amplitudes_rad: np.ndarray
    """Of the first dwells."""
    stay_s: float
    """On average, from the end of one move to the start of the next."""
    swing_rad: float
    """The rms amplitude."""


def ends_of_deg(config: Config, mode: str) -> tuple[float, ...]:
    """Return the two angles between which a campaign in `mode` moves the masses."""
    method = methods_of(mode)[-1]
    return tuple(map(mass_model(config, method).angle_deg, method.positions))


def kick_rad(config: Config, from_deg: float, to_deg: float) -> complex:
    """Return what a move takes from the swing at its start.

    Each shift of the equilibrium subtracts itself from the swing, at its own phase.
    """
    model, omega = mass_model(config), math.tau / config.period_s
    move_s = config.schedule.move * abs(to_deg - from_deg)
    move_s /= abs(model.angle_ccw_deg - model.angle_cw_deg)
    shifts_rad = _torque_steps_Nm(model, from_deg, to_deg) / (model.inertia_kg_m2 * omega**2)
    moments_s = (np.arange(_PATH_STEPS) + 0.5) / _PATH_STEPS * move_s
    return complex(shifts_rad @ np.exp(-1j * omega * moments_s))


@lru_cache(maxsize=16)
def _torque_steps_Nm(model: MassModel, from_deg: float, to_deg: float) -> np.ndarray:
    path_deg = np.linspace(from_deg, to_deg, _PATH_STEPS + 1)
    return NOMINAL_G * np.diff(model.torque_along_per_G(path_deg))


def quiet_delay_s(swing_rad: complex, kick_rad: complex, config: Config) -> float:
    """Return the shortest wait after which a move leaves the swing near its wanted amplitude."""
    turns = np.linspace(0, 1, 360, endpoint=False)
    wanted_rad = config.swing.cavendish_amplitude
    misses_rad = np.abs(np.abs(swing_rad * np.exp(1j * math.tau * turns) - kick_rad) - wanted_rad)
    is_near = misses_rad <= misses_rad.min() + wanted_rad / 50
    return config.period_s * float(turns[is_near.argmax()])


def foreseen_dwells(config: Config, mode: str, count: int = _FORESEEN_DWELLS) -> FreeDwells:
    """Follow the swing through a row of `count` dwells, as the plan steers it.

    After servo dwells, the servo lets go as the first move begins. Otherwise the masses start
    at zero torque, and the pendulum is taken to have the wanted swing.
    """
    model, omega = mass_model(config), math.tau / config.period_s
    ends_deg = ends_of_deg(config, mode)
    kicks_rad = kick_rad(config, *ends_deg), kick_rad(config, *ends_deg[::-1])
    if uses_servo(mode):
        half_Nm = _torque_steps_Nm(model, *ends_deg[::-1]).sum() / 2
        swing_rad = half_Nm / (model.inertia_kg_m2 * omega**2) - kicks_rad[1]
    else:
        first_rad = abs(kick_rad(config, model.angle_zero_deg, ends_deg[0]))
        swing_rad = complex(math.hypot(first_rad, config.swing.cavendish_amplitude))
    pole = omega * complex(-1 / (2 * config.pendulum.q), 1)
    early_s = config.schedule.dwell - EARLY_PERIODS * config.period_s
    amplitudes_rad, dwells_s = [], []
    for number in range(_FORESEEN_DWELLS):
        amplitudes_rad.append(abs(swing_rad * cmath.exp(pole * early_s / 2)))
        swing_rad *= cmath.exp(pole * early_s)
        delay_s = quiet_delay_s(swing_rad, kicks_rad[number % 2], config)
        swing_rad = swing_rad * cmath.exp(pole * delay_s) - kicks_rad[number % 2]
        dwells_s.append(early_s + delay_s)
    stay_s = float(np.mean(dwells_s[1:])) - config.schedule.move
    lost = -math.expm1(pole.real * config.schedule.dwell)
    last_rad = math.hypot(*amplitudes_rad[-2:]) / math.sqrt(2)
    # Moves that kick little take many dwells to bring a large swing down.
    later, step_rad = np.arange(1, count - _FORESEEN_DWELLS + 1), abs(kicks_rad[0])
    steady_rad = max(step_rad, min(config.swing.cavendish_amplitude, step_rad / lost))
    falling_rad = last_rad * (1 - lost) ** later - step_rad * later
    later_rad = np.maximum(falling_rad, min(last_rad, steady_rad))
    rms_rad = math.sqrt(np.mean(np.square([*amplitudes_rad[:count], *later_rad])))
    # An empty carousel starts no swing.
    return FreeDwells(np.array(amplitudes_rad), stay_s, rms_rad or config.swing.cavendish_amplitude)


def swing_doubts(config: Config, mode: str) -> Iterator[Doubt]:
    """Doubt a swing.cavendish_amplitude that no timing of the moves can keep."""
    if not any(method.swings_freely for method in methods_of(mode)):
        return
    wanted_rad = config.swing.cavendish_amplitude
    least_rad = abs(kick_rad(config, *ends_of_deg(config, mode)[::-1])) / 2
    if least_rad > _UNMET * wanted_rad:
        yield Doubt(
            "swing_unmet",
            f"Moves of {config.schedule.move:g} s leave a swing of about "
            f"{least_rad * 1e6:.0f} µrad however they are timed, and swing.cavendish_amplitude "
            f"asks for {wanted_rad * 1e6:.0f} µrad.",
            "Raise that key, or bring schedule.move nearer to "
            f"{_QUIET_PERIODS * config.period_s:.0f} s.",
        )
