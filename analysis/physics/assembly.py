"""From the stated bodies to a geometry. Bodies that cannot be as they are stated are refused."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from bigg.analysis.physics.cylinders import overlap
from bigg.analysis.physics.geometry import TOUCH_M, Geometry
from bigg.core.config.masses import Masses
from bigg.core.errors import InputError
from bigg.core.solids import SECTOR, SIZES, SPHERE, Filling, Solid, frames

_LIGHT = 0.01  # Of the heaviest body. A screw may be stated as extra density within the disc.
_PLAY = 0.005  # Of each size. Measured bodies that stand on each other cut each other by microns.
_SAME_POINT_M = 1e-12
_PIN_ORDERS = (3, 8, 6)  # Of the points at which a pin is seen to lie in its hole.

Named = tuple[tuple[str | None, Solid], ...]


def assemble(masses: Masses) -> Geometry:
    """Return the geometry with each source turned about its own axis, and its holes with it.

    Campaigns with the same bodies get the same object, and so share its integrals.
    """
    sources = tuple((body.name, body.solid()) for body in masses.source)
    tests = tuple((body.name, body.solid()) for body in masses.test)
    return _assemble(sources, tests, masses.turn)


@lru_cache(maxsize=16)
def _assemble(sources: Named, tests: Named, turn_deg: float) -> Geometry:
    solids, names = {}, {}
    for group, bodies, by_deg in (("source", sources, turn_deg), ("test", tests, 0.0)):
        labels, stated = zip(*bodies, strict=True)
        names[group] = [f"{n} ({name})" if name else str(n) for n, name in enumerate(labels, 1)]
        turned = [solid._replace(turn=by_deg) for solid in stated]
        for hole, host in _hosts(stated, group, names[group]).items():
            turned[hole] = _carried(stated[hole], stated[host], by_deg) if by_deg else stated[hole]
        solids[group] = tuple(turned)
        for i, j in _overlaps(solids[group]):
            raise InputError(
                f"{group.capitalize()} masses {names[group][i]} and {names[group][j]} overlap; "
                "check their places and sizes, in metres. A body within another needs a hole."
            )
    return Geometry(solids, names)


def _overlaps(solids: tuple[Solid, ...]) -> Iterator[tuple[int, int]]:
    """Yield the pairs of bodies that take the same room. A repeated body always does."""
    first = {solid: i for i, solid in reversed(list(enumerate(solids)))}
    yield from ((first[solid], j) for j, solid in enumerate(solids) if first[solid] != j)
    masses_kg = np.array([solid.mass_kg for solid in solids])
    if all(solid.is_upright for solid in solids) and masses_kg.min() > 0:
        for i, near in _neighbours(solids, masses_kg > 0):
            for j in near:
                distance_m = np.hypot(solids[i].x - solids[j].x, solids[i].y - solids[j].y)
                if overlap(solids[i], solids[j], distance_m):
                    yield i, j
        return
    from bigg.analysis.physics.kernels import gaps_m, outlines

    cores = outlines(tuple(map(_less_play, solids)), 0.0)
    all_holes = outlines(solids, TOUCH_M)[masses_kg < 0]

    def cut(some: np.ndarray, others: np.ndarray) -> np.ndarray:
        return gaps_m(some, others) < _SAME_POINT_M

    def has_room(pin: int, host: int) -> bool:
        """Tell whether holes take all of a body that lies within another."""
        holes = all_holes[cut(cores[[pin, host]], all_holes).all(axis=0)]
        places_m = Filling([solids[pin]]).points(_PIN_ORDERS)[0, :3].T
        points = outlines(tuple(Solid(SPHERE, x=x, y=y, z=z) for x, y, z in places_m), 0.0)
        within = points[cut(points, cores[[host]])[:, 0]]
        return len(holes) > 0 and bool(cut(within, holes).any(axis=1).all())

    for i, near in _neighbours(solids, masses_kg > _LIGHT * masses_kg.max()):
        for j in near[cut(cores[[i]], cores[near])[0]]:
            if not has_room(*sorted((i, j), key=lambda n: solids[n].volume_m3)):
                yield i, j


def _neighbours(solids: tuple[Solid, ...], is_used: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each body that is used, with the later ones that are near enough to overlap it."""
    centres_m = np.array([solid.centre_m for solid in solids])
    reaches_m = np.array([math.hypot(*(getattr(solid, key) for key in SIZES)) for solid in solids])
    for i in np.flatnonzero(is_used).tolist():
        is_near = np.linalg.norm(centres_m - centres_m[i], axis=1) < reaches_m + reaches_m[i]
        near = np.flatnonzero(is_used & is_near)
        yield i, near[near > i]


def _less_play(solid: Solid) -> Solid:
    sizes = {key: getattr(solid, key) * (1 - _PLAY) for key in (*SIZES, "arc")}
    sizes["bore"] = solid.bore + _PLAY * solid.half_sizes_m[0]  # Sectors meet on their axis.
    return solid._replace(**sizes)


def _hosts(solids: tuple[Solid, ...], group: str, names: list[str]) -> dict[int, int]:
    """Return for each hole the heaviest body in which it lies."""
    holes = [i for i, solid in enumerate(solids) if solid.mass_kg < 0]
    if not holes:
        return {}
    from bigg.analysis.physics.kernels import nearest, outlines

    limits, hosts = outlines(solids, TOUCH_M), {}
    filled = sorted(set(range(len(solids))) - set(holes), key=lambda i: -solids[i].mass_kg)
    for i in holes:
        hole = solids[i]
        # The centre of a groove or a sector is not in it, so the middle of its wall is taken.
        out_m = (hole.radius + hole.bore) / 2 if hole.bore or hole.shape == SECTOR else 0.0
        point = hole.centre_m + out_m * limits[i, 0]
        around = (j for j in filled if math.dist(nearest(limits[j], *point), point) < TOUCH_M)
        if (host := next(around, None)) is None:
            raise InputError(
                f"{group.capitalize()} mass {names[i]} is negative, and so a hole, but its centre "
                f"lies in no {group} mass; check its x, y and z, in metres."
            )
        hosts[i] = host
    return hosts


def _carried(hole: Solid, host: Solid, turn_deg: float) -> Solid:
    """Return a hole once its host has turned."""
    from scipy.spatial.transform import Rotation

    own, before, after = frames([hole, host, host._replace(turn=turn_deg)])
    motion = after @ before.T
    x, y, z = host.centre_m + motion @ (hole.centre_m - host.centre_m)
    a, b, c = Rotation.from_matrix(motion @ own).as_rotvec(degrees=True)
    return hole._replace(x=x, y=y, z=z, rotation_x=a, rotation_y=b, rotation_z=c)
