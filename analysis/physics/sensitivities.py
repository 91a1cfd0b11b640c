"""How Γ and the inertia change when figures of the bodies take steps, to second order.

Each pair of bodies is varied by itself and keeps its rule of integration. The differences are then
smooth, and the work grows only as the number of pairs.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bigg.analysis.physics import cylinders
from bigg.analysis.physics.geometry import Rule
from bigg.analysis.physics.masses import MassModel
from bigg.core.solids import Filling, Solid, inertia_kg_m2, inertias_kg_m2

_STEP = 1e-4
_TOLERANCE = 1e-4  # Of the torque, over Γ. It leaves the derivatives good to 1e-4 of the largest.

Steps = dict[str, float]
"""For one body, the step of each figure that is varied; or else those of `Solid.scaled`."""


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


class Expansion(NamedTuple):
    """The relative change is slope · e + ½ e · curvature · e, where each figure takes e steps.

    The figures are in the order of `Geometry.bodies`, and of the `Steps` of each.
    """

    slope: np.ndarray
    curvature: sparse.csr_array


Block = tuple[np.ndarray, np.ndarray]
"""The indices of some figures, and a quantity's value at each of their `_moves`."""


def expand_signal(
    model: MassModel, bodies: tuple[Solid, ...], steps: list[Steps], second_order: bool
) -> Expansion:
    """Return the expansion of a model's Γ about these bodies, with the carousel's angles fixed."""
    assert model.curve and model.stencil
    geometry, indices = model.curve.geometry, _indices(steps)
    angles_deg, weights = map(np.array, model.stencil)
    # A step of tilt or of density's gradient takes a cylinder beyond the exact formula.
    tolerance = _TOLERANCE * model.curve.scale
    rules = [geometry.integrate(angles, tolerance, second_order).rules for angles in angles_deg]
    variants = lru_cache(maxsize=64)(lambda n: _variants(bodies[n], steps[n], second_order))
    filling = lru_cache(maxsize=64)(lambda n: Filling(variants(n)))
    points = lru_cache(maxsize=64)(lambda n, orders: filling(n).points(orders))

    def torques(source: int, test: int, pairs: np.ndarray, rule: Rule, at_deg: np.ndarray) -> Any:
        if rule is None:
            sources, tests = variants(source), variants(test)
            return [cylinders.torque_per_G(sources[s], tests[t], at_deg) for s, t in pairs]
        from bigg.analysis.physics.kernels import torque_sums

        sets = points(source, rule[:3]), points(test, rule[3:])
        return torque_sums(*sets, pairs, np.radians(at_deg))

    def block(source: int, j: int) -> Block:
        test = len(geometry.sources) + j
        pairs = _pairs(len(steps[source]), len(steps[test]), second_order)
        values = np.zeros(len(pairs))
        for by_pair, at_deg, row in zip(rules, angles_deg, weights, strict=True):
            values += torques(source, test, pairs, by_pair[source, j], at_deg) @ row
        return np.r_[indices[source], indices[test]], values

    blocks = list(geometry.each_pair(block).values())
    return _expansion(blocks, steps, sum(values[0] for _, values in blocks), second_order)


def expand_inertia(model: MassModel, steps: list[Steps]) -> Expansion:
    """Return the expansion of the test bodies' inertia, relative to the whole pendulum's."""
    assert model.curve
    geometry, indices = model.curve.geometry, _indices(steps)
    blocks = [
        (indices[n], inertias_kg_m2(_variants(test, steps[n], True)))
        for n, test in enumerate(geometry.tests, len(geometry.sources))
    ]
    return _expansion(blocks, steps, model.inertia_kg_m2, True)


def _indices(steps: list[Steps]) -> list[np.ndarray]:
    ends = np.cumsum([len(own) for own in steps])
    return np.split(np.arange(ends[-1]), ends[:-1])


@cache
def _moves(count: int, second_order: bool) -> np.ndarray:
    """Return rows of steps: none; then forwards and backwards each figure, and each two."""
    single, (i, j) = np.eye(count, dtype=int), np.triu_indices(count * second_order, 1)
    forwards = np.vstack([single, single[i] + single[j]])
    return np.vstack([np.zeros((1, count), int), forwards, -forwards])


@cache
def _pairs(of_source: int, of_test: int, second_order: bool) -> np.ndarray:
    """Return each move of two bodies as a move of the source and one of the test body."""
    moves = np.hsplit(_moves(of_source + of_test, second_order), [of_source])
    columns = []
    for part in moves:
        rows = {tuple(move): n for n, move in enumerate(_moves(part.shape[1], second_order))}
        columns.append([rows[tuple(move)] for move in part])
    return np.column_stack(columns)


def _variants(solid: Solid, steps: Steps, second_order: bool) -> tuple[Solid, ...]:
    moves = _moves(len(steps), second_order) * list(steps.values())
    if list(steps) == ["pitch", "size"]:
        return tuple(solid.scaled(1, *factors) for factors in (1 + moves).tolist())
    rows = np.tile(solid, (len(moves), 1)).astype(float)
    rows[:, [Solid._fields.index(key) for key in steps]] += moves
    return tuple(map(Solid._make, rows.tolist()))


def _expansion(
    blocks: list[Block], steps: list[Steps], whole: float, second_order: bool
) -> Expansion:
    size = sum(map(len, steps))
    slope, entries = np.zeros(size), []
    for index, values in blocks:
        forwards, backwards = np.split((values[1:] - values[0]) / whole, 2)
        count, bend = len(index), forwards + backwards
        slope[index] += (forwards - backwards)[:count] / 2
        i, j = np.triu_indices(count * second_order, 1)
        mixed = (bend[count:] - bend[i] - bend[j]) / 2
        rows, columns = np.r_[index, index[i], index[j]], np.r_[index, index[j], index[i]]
        entries.append((np.r_[bend[:count], mixed, mixed], rows, columns))
    bends, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return Expansion(slope, sparse.csr_array((bends, (rows, columns)), (size, size)))
