"""How Γ and the moment of inertia depend on the geometry."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from bigg.analysis.physics.masses import MassModel
from bigg.analysis.physics.variations import Steps, expand_signal
from bigg.core.solids import GROUPS, Solid, inertia_kg_m2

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
    if model.curve is None or model.stencil is None:
        return Exponents()
    solids = model.curve.geometry.solids
    steps = {group: [{"pitch": _STEP, "size": _STEP}] * len(solids[group]) for group in GROUPS}
    slope = expand_signal(model.curve, model.stencil, solids, steps, second_order=False).slope
    parts = np.split(slope.reshape(-1, 2) / _STEP, [len(solids["source"])])
    source, test = (part.sum(axis=0).tolist() for part in parts)
    tests, inertia = solids["test"], model.inertia_kg_m2
    whole = inertia_kg_m2(tests)
    # Doubling a length makes its part of the inertia four times as large.
    pitched = (inertia_kg_m2(tuple(solid.scaled(1, 2, 1) for solid in tests)) - whole) / 3
    return Exponents(
        source_pitch=source[0],
        test_pitch=test[0],
        source_size=source[1],
        test_size=test[1],
        disc_share=1 - whole / inertia,
        pitch_share=pitched / inertia,
    )


def derivatives(model: MassModel) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return d ln Γ / d ln x for each group, and d ln Γ / dx for each body, per kg or per m.

    Sizes keep the mass. The extrema move too, but that changes Γ only in second order.
    """
    assert model.curve and model.stencil
    stated = model.curve.geometry.solids
    solids = {group: tuple(solid.scaled(1, 1, 1) for solid in stated[group]) for group in GROUPS}
    steps = {group: list(map(_steps, solids[group])) for group in GROUPS}
    changes = iter(expand_signal(model.curve, model.stencil, solids, steps, False).slope)
    rows = {
        (group, n): {key: next(changes) / by for key, by in own.items()}
        for group in GROUPS
        for n, own in enumerate(steps[group], 1)
    }
    keys = ["mass", "radius", "height", "x", "y", "z", "bore"]
    slopes = pd.DataFrame(rows).T.reindex(columns=keys).fillna(0.0)
    values = pd.DataFrame(solids["source"] + solids["test"], slopes.index)[keys]
    powers = (slopes * values).groupby(level=0).sum()
    powers["pitch"] = powers["x"] + powers["y"]
    return powers[["mass", "pitch", "radius", "height", "bore", "z"]], slopes


def _steps(solid: Solid) -> Steps:
    step_m = _STEP * 2 * float(np.min(solid.half_sizes_m))
    lengths = ["x", "y", "z", *(key for key in ("radius", "height", "bore") if getattr(solid, key))]
    return {"mass": _STEP * solid.mass} | dict.fromkeys(lengths, step_m)
