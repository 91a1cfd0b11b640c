"""The errors that a geometry's figures state, and what they do to Γ and to the inertia."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bigg.analysis.physics.masses import MassModel
from bigg.analysis.physics.sensitivities import Expansion, Steps, expand_inertia, expand_signal
from bigg.core.config.masses import Body, Figure, Masses
from bigg.core.solids import GROUPS, SIZES, Solid

LENGTHS = ("x", "y", "z", *SIZES)
_KINDS = {"density": "mass", "x": "x and y", "y": "x and y"}
_KINDS |= dict.fromkeys([*SIZES, "arc"], "size")
_PROPORTIONAL = 0.1  # Uncertainties are rounded to one or two digits.
_LARGEST_SCALE = 0.01
_NEGLIGIBLE = 0.01  # Of Γ. So light a part of a group may lack what the others state.


class Move(NamedTuple):
    """What one standard deviation of an error adds to one figure."""

    body: int
    """Its place among the sources and then the test bodies."""
    key: str
    by: float


class StatedError(NamedTuple):
    line: str
    """Of the budget."""
    name: str
    figure: Figure
    moves: list[Move]


def stated_errors(masses: Masses) -> list[StatedError]:
    """Return the independent errors of the bodies: one for each id, and for each other figure."""
    errors, shared, scale = [], defaultdict(list), []
    bodies = [(group, *each) for group in GROUPS for each in enumerate(getattr(masses, group), 1)]
    for index, (group, number, body) in enumerate(bodies):
        for key, figure in body.figures.items():
            move = Move(index, key, figure.u)
            if figure.u and figure.id:
                shared[figure.id].append((figure, move))
            elif figure.u:
                kind = _KINDS.get(key, key.rsplit("_", 1)[0].replace("_", " "))
                name = f"{key} of {group} {body.name or number}"
                errors.append(StatedError(f"{group} bodies: {kind}", name, figure, [move]))
        if masses.u_scale:
            lengths = {key: x for key, x in body.solid()._asdict().items() if key in LENGTHS}
            scale += [Move(index, key, masses.u_scale * x) for key, x in lengths.items()]
    errors += [_shared_error(name, members) for name, members in shared.items()]
    if masses.u_scale:
        figure = Figure(value=0, u=masses.u_scale, id="length scale")
        errors.append(StatedError("length scale", "length scale", figure, scale))
    return errors


def _shared_error(name: str, members: list[tuple[Figure, Move]]) -> StatedError:
    """All its figures rise together. But an error of scale takes a negative one further from 0."""
    values, u = np.array([(figure.value, figure.u) for figure, _ in members]).T
    largest = np.abs(values).max()
    is_scale = u.max() < _LARGEST_SCALE * largest and np.allclose(
        u / u.max(), np.abs(values) / largest, rtol=0, atol=_PROPORTIONAL
    )
    sign = -1.0 if is_scale else 1.0  # Of the move of a negative figure.
    moves = [move._replace(by=sign * move.by) if x.value < 0 else move for x, move in members]
    return StatedError(name, name, members[u.argmax()][0], moves)


def drawn(model: MassModel, rng: np.random.Generator) -> dict[str, tuple[Solid, ...]]:
    """Return the bodies of a geometry with each error drawn once."""
    assert model.curve
    solids, count = list(model.curve.geometry.bodies), len(model.masses.source)
    for error in stated_errors(model.masses):
        size = draw(error.figure, rng)
        for body, key, by in error.moves:
            solids[body] = solids[body]._replace(**{key: getattr(solids[body], key) + size * by})
    return {"source": tuple(solids[:count]), "test": tuple(solids[count:])}


def draw(figure: Figure, rng: np.random.Generator) -> float:
    """Return an error in units of `u`."""
    return 3**0.5 * rng.uniform(-1, 1) if figure.distribution == "rectangular" else rng.normal()


def responses(model: MassModel, errors: list[StatedError]) -> list[Expansion]:
    """Return the expansions of the signal and of the inertia in these errors."""
    assert model.curve
    bodies = model.curve.geometry.bodies
    steps: list[Steps] = [{} for _ in bodies]
    moves = [(n, move) for n, error in enumerate(errors) for move in error.moves if move.by]
    for _, (body, key, by) in moves:
        steps[body][key] = max(steps[body].get(key, 0.0), abs(by))
    figures = [(body, key) for body, own in enumerate(steps) for key in own]
    row = {figure: n for n, figure in enumerate(figures)}
    loadings = sparse.lil_array((len(figures), len(errors)))
    for n, (body, key, by) in moves:
        loadings[row[body, key], n] = by / steps[body][key]
    loadings = loadings.tocsr()
    signal = expand_signal(model, bodies, steps, second_order=True)
    return [
        Expansion(slope @ loadings, (loadings.T @ curvature @ loadings).tocsr())
        for slope, curvature in (signal, expand_inertia(model, steps))
    ]


@lru_cache(maxsize=16)
def covered_inputs(model: MassModel) -> frozenset[str]:
    """Return the keys of [budget] whose placeholders give way to the bodies' own uncertainties."""
    if model.curve is None:
        return frozenset()
    at_ccw, at_cw = (end.by_pair[..., 0] for end in model.curve.ends)
    pulls = (at_ccw - at_cw) / model.gamma
    shares = {"source": np.abs(pulls.sum(axis=1)), "test": np.abs(pulls.sum(axis=0))}

    def states(group: str, keys: Callable[[Body], Iterable[str]]) -> bool:
        is_bare = [not body.figures.keys() & keys(body) for body in getattr(model.masses, group)]
        return bool(shares[group] @ is_bare < _NEGLIGIBLE)

    def radial(body: Body) -> list[str]:
        """A body near the y axis has its distance from the strip in y, whatever its x states."""
        return [key for key in "xy" if abs(getattr(body, key)) >= math.hypot(body.x, body.y) / 2]

    is_covered = {f"{group}_mass": states(group, lambda _: ("mass", "density")) for group in GROUPS}
    is_covered |= {f"{group}_pitch": states(group, radial) for group in GROUPS}
    is_covered["mass_integration"] = all(states(group, lambda _: LENGTHS) for group in GROUPS)
    is_covered["disc_inertia"] = "disc_inertia" in model.masses.figures
    return frozenset(f"budget.{key}" for key in is_covered if is_covered[key])
