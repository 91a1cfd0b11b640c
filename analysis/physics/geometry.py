"""The torque between sets of bodies, pair by pair: by the exact formula, or else by quadrature."""

import math
import os
from collections.abc import Callable, Container
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from typing import NamedTuple, TypeVar

import numpy as np

from bigg.analysis.physics import cylinders
from bigg.core.errors import InputError
from bigg.core.solids import CYLINDER, GROUPS, SECTOR, SPHERE, Filling, Orders, Solid

TOUCH_M = 1e-7
"""Bodies that cut each other by less only touch."""

_MOST_EXACT = 16  # Of each group, the heaviest. For the many small ones, quadrature is faster.
_ROUGH = 4.0  # The −ln(error) that the orders of a first look are chosen for.
_AVERAGING = 0.75  # Errors average out over the other body, so this share of the digits suffices.
_FIRST_TERMS = 3e6  # Beyond this, it pays to find out which orders count.
_FINER = 1.2  # From one order to the next.
_CHEAP_TERMS = 1e5  # So small a sum costs less than finding out which of its orders count.
_MOST_TERMS = 2e8  # Of one pair at one angle. Only bodies that touch need more.
_ONE_PAIR = np.zeros((1, 2), int)
_TOUCHING = " For spheres that come to touch, state masses.angle_ccw and masses.angle_cw."

Result = TypeVar("Result")
Rule = Orders | None
"""The orders of a source, and then those of a test body; None for the exact formula."""


class Collision(InputError):
    """A source would hit the pendulum."""


class Integral(NamedTuple):
    by_pair: np.ndarray
    """The torque over G in kg²/m, indexed [source, test, angle]."""
    error: float
    """The sum over the pairs of their largest difference between two orders."""
    rules: dict[tuple[int, int], Rule]
    """The lower of those two."""

    @property
    def torque_per_G(self) -> np.ndarray:
        return self.by_pair.sum(axis=(0, 1))


class Geometry:
    """The sources and the test bodies, with the carousel at 0°."""

    def __init__(self, solids: dict[str, tuple[Solid, ...]], names: dict[str, list[str]]) -> None:
        self.solids, self.names = solids, names
        self.sources, self.tests = solids["source"], solids["test"]
        self.bodies = self.sources + self.tests
        self.is_exact = np.outer(_heaviest_upright(self.sources), _heaviest_upright(self.tests))
        filling = cache(lambda solid: Filling([solid]))
        self._points = lru_cache(maxsize=512)(lambda solid, orders: filling(solid).points(orders))

    def integrate(
        self, angle_deg: np.ndarray, tolerance: float = math.inf, by_points: bool = False
    ) -> Integral:
        """Return the torques, with an error below `tolerance`; without one, a first look.

        One rule serves all the angles, so that its error is a smooth function of them. With
        `by_points`, the exact formula is not used.
        """
        gaps_m = self._gaps_m(angle_deg, by_points)
        work = np.ones(gaps_m.shape)  # Costly pairs get more of the tolerance.
        for i, j in np.argwhere(~self.is_exact | by_points):
            rule = _first_rule(self.sources[i], self.tests[j], gaps_m[i, j], math.inf)
            work[i, j] = math.prod(rule)
        tolerances = tolerance * work / work.sum()

        def of_pair(i: int, j: int) -> tuple[np.ndarray, float, Rule]:
            source, test = self.sources[i], self.tests[j]
            if by_points or not self.is_exact[i, j]:
                return self._quadrature(source, test, angle_deg, gaps_m[i, j], tolerances[i, j])
            torque = cylinders.torque_per_G(source, test, angle_deg)
            if math.isinf(tolerance):
                return torque, 0.0, None
            lower = cylinders.torque_per_G(source, test, angle_deg, cylinders.ORDER - 2)
            return torque, np.abs(torque - lower).max(), None

        found = self.each_pair(of_pair)
        torques, errors, rules = zip(*found.values(), strict=True)
        by_pair = np.reshape(torques, (len(self.tests), len(self.sources), -1)).swapaxes(0, 1)
        return Integral(by_pair, float(sum(errors)), dict(zip(found, rules, strict=True)))

    def each_pair(self, work: Callable[[int, int], Result]) -> dict[tuple[int, int], Result]:
        """Return `work` of each source and test body, done on all cores."""
        pairs = [(i, j) for j in range(len(self.tests)) for i in range(len(self.sources))]
        if self.is_exact.all():  # Too little work to share out.
            return {pair: work(*pair) for pair in pairs}
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            return dict(zip(pairs, pool.map(lambda pair: work(*pair), pairs), strict=True))

    def _quadrature(
        self, source: Solid, test: Solid, angle_deg: np.ndarray, gap_m: float, tolerance: float
    ) -> tuple[np.ndarray, float, Rule]:
        """Raise the orders until raising them all changes nothing."""
        from bigg.analysis.physics.kernels import torque_sums

        def torque(rule: Orders, at_deg: np.ndarray = angle_deg) -> np.ndarray:
            points = self._points(source, rule[:3]), self._points(test, rule[3:])
            return torque_sums(*points, _ONE_PAIR, np.radians(at_deg))[0]

        def raised(rule: Orders, directions: Container[int] = range(6)) -> Orders:
            """A sphere's orders are 1, and stay so."""
            return tuple(
                math.ceil(count * _FINER) if n in directions and count > 1 else count
                for n, count in enumerate(rule)
            )

        def sharpened(rule: Orders, at_deg: np.ndarray) -> Orders:
            """Raise only the orders that count. Most often the radial ones do not."""
            directions = list(range(6))
            while directions and math.prod(rule) < _MOST_TERMS:
                before = torque(rule, at_deg)
                changes = {n: torque(raised(rule, [n]), at_deg) - before for n in directions}
                directions = [n for n in directions if abs(changes[n]) > tolerance / 6]
                rule = raised(rule, directions)
            return rule

        rule = _first_rule(source, test, gap_m, tolerance)
        lower = torque(rule)
        if math.isinf(tolerance):
            return lower, 0.0, rule
        while True:
            finer = raised(rule)
            higher = torque(finer)
            errors = np.abs(higher - lower)
            if errors.max() <= tolerance or math.prod(rule) >= _MOST_TERMS:
                return higher, float(errors.max()), rule
            is_cheap = math.prod(rule) < _CHEAP_TERMS
            sharper = rule if is_cheap else sharpened(rule, angle_deg[[errors.argmax()]])
            rule, lower = (finer, higher) if sharper == rule else (sharper, torque(sharper))

    def _gaps_m(self, angle_deg: np.ndarray, by_points: bool) -> np.ndarray:
        """Return each pair's least gap, where quadrature needs it. Refuse a collision."""
        angle_deg = angle_deg[np.argsort(np.abs(angle_deg), kind="stable")]  # Name the nearest.
        turn = np.exp(1j * np.radians(angle_deg))
        for i, j in np.argwhere(self.is_exact):
            source, test = self.sources[i], self.tests[j]
            distance_m = np.abs(complex(source.x, source.y) * turn - complex(test.x, test.y))
            if (hit := cylinders.overlap(source, test, distance_m)).any():
                raise self._collision(i, j, angle_deg[hit][0])
        least_m = np.full(self.is_exact.shape, np.inf)
        if by_points or not self.is_exact.all():
            from bigg.analysis.physics import kernels  # Upright cylinders need no compiler.

            sources, tests = (kernels.outlines(self.solids[group], -TOUCH_M) for group in GROUPS)
            for at_deg, (cos, sin) in zip(angle_deg, np.c_[turn.real, turn.imag], strict=True):
                turned = sources.copy()
                turned[:, :4, :2] = sources[:, :4, :2] @ [[cos, sin], [-sin, cos]]
                least_m = np.minimum(least_m, kernels.gaps_m(turned, tests))
                for i, j in np.argwhere((least_m < TOUCH_M / 2) & ~self.is_exact):
                    raise self._collision(i, j, at_deg)
        return least_m

    def _collision(self, i: int, j: int, angle_deg: float) -> Collision:
        return Collision(
            f"Source mass {self.names['source'][i]} and test mass {self.names['test'][j]} overlap "
            f"with the carousel at {angle_deg:g} degrees; check their places and sizes, in metres."
            + (_TOUCHING if self.sources[i].shape == SPHERE else "")
        )


def _heaviest_upright(solids: tuple[Solid, ...]) -> np.ndarray:
    is_chosen = np.array([solid.is_upright for solid in solids])
    masses_kg = is_chosen * [abs(solid.mass_kg) for solid in solids]
    is_chosen[np.argsort(-masses_kg, kind="stable")[_MOST_EXACT:]] = False
    return is_chosen


def _first_rule(source: Solid, test: Solid, gap_m: float, tolerance: float) -> Orders:
    """Guess the orders from how near the bodies are, and how much of their pull may be missed."""
    apart_m = gap_m + min(source.half_sizes_m) + min(test.half_sizes_m)
    lever_m = math.hypot(test.x, test.y, test.radius, test.size_x / 2, test.size_y / 2)
    torque = abs(source.mass_kg * test.mass_kg) * lever_m / apart_m**2
    level = max(_ROUGH, _AVERAGING * math.log1p(torque / tolerance))
    rule = _orders(source, test, gap_m, level) + _orders(test, source, gap_m, level)
    shrink = min(1, (_FIRST_TERMS / math.prod(rule)) ** (1 / 6))
    return tuple(math.ceil(count * shrink) for count in rule)


def _orders(solid: Solid, other: Solid, gap_m: float, level: float) -> Orders:
    """Return the orders at which a point `gap_m` away is felt with an error of exp(−`level`)."""
    if solid.shape == SPHERE:
        return 1, 1, 1
    # The other's bulk lies beyond the gap, and a sphere's acts from its centre.
    clear_m = gap_m + (other.radius if other.shape == SPHERE else min(other.half_sizes_m) / 2)
    clear_m = max(clear_m, max(solid.half_sizes_m) / 100)
    counts = [level / (2 * math.asinh(clear_m / half_m)) for half_m in solid.half_sizes_m]
    if solid.shape == CYLINDER:
        counts[0] = level / (4 * math.asinh(clear_m / solid.radius + 0.5))
        counts[1] = max(level / math.log1p(clear_m / solid.radius), 4)
    elif solid.shape == SECTOR:
        counts[1] = max(counts[1], solid.arc / 60)
    return tuple(max(math.ceil(count), 2) for count in counts)
