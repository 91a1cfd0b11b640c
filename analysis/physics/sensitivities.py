"""How Γ and the moment of inertia depend on the geometry."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from bigg.analysis.physics.masses import MassModel
from bigg.analysis.physics.variations import Steps, expand_signal
from bigg.core.solids import Solid, inertia_kg_m2

_STEP = 1e-4


@dataclass(frozen=True)
class Exponents:
    """d ln Γ / d ln x and the shares of the inertia. The defaults are the BIPM balance's."""

    source_pitch: float = -5.247
    test_pitch: float = 4.445
    source_size: float = -0.184
    """Of all of a cylinder's dimensions together, at constant mass."""
    test_size: float = -0.014
    disc_share: float = 0.0987
    pitch_share: float = 0.8781
    """Σ m R² of the test masses."""

    @property
    def size_share(self) -> float:
        """The test masses about their own axes."""
        return 1 - self.disc_share - self.pitch_share


@lru_cache(maxsize=64)
def exponents(model: MassModel) -> Exponents:
    """Return those of the geometry; without one, those of the BIPM balance."""
    if model.curve is None:
        return Exponents()
    bodies, tests = model.curve.geometry.bodies, model.curve.geometry.tests
    steps = [{"pitch": _STEP, "size": _STEP}] * len(bodies)
    slopes = expand_signal(model, bodies, steps, second_order=False).slope.reshape(-1, 2) / _STEP
    source, test = (part.sum(axis=0).tolist() for part in np.split(slopes, [-len(tests)]))
    whole = inertia_kg_m2(tests)
    # Doubling a length makes its part of the inertia four times as large.
    pitched = (inertia_kg_m2(tuple(solid.scaled(1, 2, 1) for solid in tests)) - whole) / 3
    return Exponents(
        source_pitch=source[0],
        test_pitch=test[0],
        source_size=source[1],
        test_size=test[1],
        disc_share=1 - whole / model.inertia_kg_m2,
        pitch_share=pitched / model.inertia_kg_m2,
    )


def derivatives(model: MassModel) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return d ln Γ / d ln x for each group, and d ln Γ / dx for each body, per kg or per m.

    Sizes keep the mass. The extrema move too, but that changes Γ only in second order.
    """
    assert model.curve
    geometry = model.curve.geometry
    bodies = tuple(solid.scaled(1, 1, 1) for solid in geometry.bodies)  # Each with its mass.
    steps = list(map(_steps, bodies))
    changes = iter(expand_signal(model, bodies, steps, second_order=False).slope)
    rows = [{key: next(changes) / by for key, by in own.items()} for own in steps]
    labels = [(group, n + 1) for group, own in geometry.solids.items() for n in range(len(own))]
    keys = ["mass", "radius", "height", "x", "y", "z", "bore"]
    slopes = pd.DataFrame(rows, pd.MultiIndex.from_tuples(labels), keys).fillna(0.0)
    values = pd.DataFrame(bodies, slopes.index)[keys]
    powers = (slopes * values).groupby(level=0).sum()
    powers["pitch"] = powers["x"] + powers["y"]
    return powers[["mass", "pitch", "radius", "height", "bore", "z"]], slopes


def _steps(solid: Solid) -> Steps:
    step_m = _STEP * 2 * float(np.min(solid.half_sizes_m))
    lengths = ["x", "y", "z", *(key for key in ("radius", "height", "bore") if getattr(solid, key))]
    return {"mass": _STEP * solid.mass} | dict.fromkeys(lengths, step_m)
