"""How the signal and the inertia change when figures of the bodies take steps, to second order.

Each pair of bodies is varied by itself and keeps its rule of integration. The differences are then
smooth, and the work grows only as the number of pairs.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bigg.analysis.physics import cylinders
from bigg.analysis.physics.torque_curve import Stencil, TorqueCurve
from bigg.core.solids import GROUPS, Filling, Orders, Solid, inertias_kg_m2

_TOLERANCE = 1e-4  # Of the torque, over Γ. It leaves the derivatives good to 1e-4 of the largest.

Steps = dict[str, float]
"""For one body, the step of each figure that is varied; or else those of `Solid.scaled`."""


class Expansion(NamedTuple):
    """The relative change is slope · e + ½ e · curvature · e, where each figure takes e steps.

    The figures are in the order of groups, bodies and `Steps`.
    """

    slope: np.ndarray
    curvature: sparse.csr_array


Block = tuple[np.ndarray, np.ndarray]
"""The indices of some figures, and a quantity's value at each of their `_moves`."""


def expand_signal(
    curve: TorqueCurve,
    stencil: Stencil,
    solids: dict[str, tuple[Solid, ...]],
    steps: dict[str, list[Steps]],
    second_order: bool,
) -> Expansion:
    """Return the expansion of Γ, or of another sum of torques, with the carousel's angles fixed."""
    indices, angles_deg = _indices(steps), np.array(stencil.angles_deg)
    # A step of tilt or of density's gradient takes a cylinder beyond the exact formula.
    rules = [
        curve.geometry.integrate(angles, _TOLERANCE * curve.scale, second_order).rules
        for angles in angles_deg
    ]

    @lru_cache(maxsize=64)
    def variants(group: str, body: int) -> tuple[Solid, ...]:
        return _variants(solids[group][body], steps[group][body], second_order)

    filling = lru_cache(maxsize=64)(lambda group, body: Filling(variants(group, body)))

    @lru_cache(maxsize=64)
    def points(group: str, body: int, orders: Orders) -> np.ndarray:
        return filling(group, body).points(orders)

    def torques(i: int, j: int, pairs: np.ndarray, position: int) -> np.ndarray:
        if (rule := rules[position][i, j]) is None:
            sources, tests = variants("source", i), variants("test", j)
            at = angles_deg[position]
            return np.array([cylinders.torque_per_G(sources[s], tests[t], at) for s, t in pairs])
        from bigg.analysis.physics.kernels import torque_sums

        sets = points("source", i, rule[:3]), points("test", j, rule[3:])
        return torque_sums(*sets, pairs, np.radians(angles_deg[position]))

    def block(i: int, j: int) -> Block:
        pairs = _pairs(len(steps["source"][i]), len(steps["test"][j]), second_order)
        parts = (torques(i, j, pairs, n) @ np.array(row) for n, row in enumerate(stencil.weights))
        return np.r_[indices["source"][i], indices["test"][j]], sum(parts, np.zeros(len(pairs)))

    blocks = list(curve.geometry.each_pair(block).values())
    return _expansion(blocks, steps, sum(values[0] for _, values in blocks), second_order)


def expand_inertia(
    tests: tuple[Solid, ...], steps: dict[str, list[Steps]], inertia_kg_m2: float
) -> Expansion:
    """Return the expansion of the test bodies' inertia, relative to the whole pendulum's."""
    rows = zip(tests, steps["test"], _indices(steps)["test"], strict=True)
    blocks = [(index, inertias_kg_m2(_variants(solid, own, True))) for solid, own, index in rows]
    return _expansion(blocks, steps, inertia_kg_m2, True)


def _indices(steps: dict[str, list[Steps]]) -> dict[str, list[np.ndarray]]:
    counts = [len(own) for group in GROUPS for own in steps[group]]
    parts = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
    return {"source": parts[: len(steps["source"])], "test": parts[len(steps["source"]) :]}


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
    blocks: list[Block], steps: dict[str, list[Steps]], whole: float, second_order: bool
) -> Expansion:
    size = sum(len(own) for group in GROUPS for own in steps[group])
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
