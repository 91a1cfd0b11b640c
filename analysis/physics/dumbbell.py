"""The textbook balance: two small spheres on a beam, each with a large sphere at its side.

The functions take plain or uncertain numbers, in SI.
"""

from collections.abc import Callable
from typing import Any

from bigg.core.config.base import Measured
from bigg.core.config.record import Dumbbell, Readout
from bigg.core.errors import InputError

Reader = Callable[[str, Measured], Any]
"""Turns a key and its setting into a number."""

_LENGTHS_M = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "inch": 0.0254}


def stated(key: str, setting: Measured) -> float:
    return setting.value


def gamma_and_inertia(dumbbell: Dumbbell, read: Reader = stated) -> tuple[Any, Any]:
    """Return Γ in kg²/m, and the moment of inertia in kg m².

    Each large sphere also pulls the far small sphere, which takes a share β from the torque.
    """
    of = {key: read(key, setting) for key, setting in dumbbell if setting is not None}
    arm, apart, test_kg = of["arm"], of["separation"], of.get("test_mass", 1.0)
    beta = apart**3 / (apart**2 + 4 * arm**2) ** 1.5
    gamma = 4 * of["source_mass"] * test_kg * arm * (1 - beta) / apart**2
    spheres = 2 * test_kg * (arm**2 + 0.4 * of.get("test_radius", 0.0) ** 2)
    return gamma, spheres + of.get("beam_inertia", 0.0)


def rad_per_unit(readout: Readout, unit: str, read: Reader = stated) -> Any:
    """Return the angle for a reading of 1 `unit`, which is "" if the file names none."""
    if readout.scale:
        return read("scale", readout.scale)
    if not readout.screen_distance:
        raise InputError(
            f"The readings are in {unit or 'no stated unit'}, and G needs angles. "
            "Give readout.screen_distance for a light spot, or readout.scale in rad for one unit."
        )
    if unit and readout.unit and unit.lower() != readout.unit.lower():
        raise InputError(f"The readings are in {unit}, not {readout.unit}; remove readout.unit.")
    unit = unit or readout.unit or ""
    if unit.lower() not in _LENGTHS_M:
        raise InputError(
            f"readout.screen_distance takes a spot's place in mm, cm, m or in, not in {unit}; "
            "give readout.scale instead, or no [readout] if these are the pendulum's angles."
            if unit
            else 'The readings have no stated unit; name it, as in --set readout.unit="cm".'
        )
    return _LENGTHS_M[unit.lower()] / (2 * read("screen_distance", readout.screen_distance))
