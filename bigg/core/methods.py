"""The methods of measuring G, as far as schedules, plans and devices need to know them.

`bigg.analysis.methods` adds each one's reduction, sensitivities and forecast.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from bigg.core.errors import InputError

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd


@dataclass(frozen=True)
class Method:
    """One way to turn the pull of the source masses into a torque difference."""

    name: str
    """As in `--mode`, and in the column `mode` of the dwells."""
    title: str
    """As in a sentence."""
    is_locked: bool
    """The servo holds the pendulum during a dwell, which records voltages and must settle."""
    swings_freely: bool
    """The pendulum swings during a dwell, and the masses twist the strip."""
    needs_gradients: bool
    """The dwells lie between gradient blocks."""
    positions: tuple[str, str] = ("ccw", "cw")
    """Of the masses. ΔN is the first less the second."""
    senses_stiffness: bool = False
    """Its torque is the pendulum's stiffness times one radian, and its Γ is ΔK."""


SERVO = Method("servo", "servo", is_locked=True, swings_freely=False, needs_gradients=True)
CAVENDISH = Method(
    "cavendish", "Cavendish", is_locked=False, swings_freely=True, needs_gradients=False
)
TIME_OF_SWING = Method(
    "time_of_swing",
    "time-of-swing",
    is_locked=False,
    swings_freely=True,
    needs_gradients=False,
    positions=("near", "far"),
    senses_stiffness=True,
)
METHODS = {method.name: method for method in (SERVO, CAVENDISH, TIME_OF_SWING)}
POSITIONS = tuple(dict.fromkeys(name for method in METHODS.values() for name in method.positions))
BOTH = "both"
MODES = {name: (method,) for name, method in METHODS.items()} | {BOTH: (SERVO, CAVENDISH)}


def method_named(name: str) -> Method:
    """Return the method of a dwell."""
    if name not in METHODS:
        raise InputError(f"A dwell has no mode {name!r}; choose {', '.join(METHODS)}.")
    return METHODS[name]


def methods_of(mode: str) -> tuple[Method, ...]:
    """Return the methods that a campaign in `mode` uses, in the order of their dwells."""
    if mode not in MODES:
        raise InputError(f"There is no mode {mode!r}; choose {', '.join(MODES)}.")
    return MODES[mode]


def at_first_position(dwells: "pd.DataFrame") -> "np.ndarray":
    """Tell for each dwell whether the masses stood where their torque counts positive in ΔN."""
    return dwells["position"].isin([x.positions[0] for x in METHODS.values()]).to_numpy()


def uses_servo(mode: str) -> bool:
    """Tell whether a campaign in `mode` ever locks the servo."""
    return any(method.is_locked for method in methods_of(mode))


def needs_gradients(mode: str) -> bool:
    """Tell whether a campaign in `mode` has gradient blocks."""
    return any(method.needs_gradients for method in methods_of(mode))
