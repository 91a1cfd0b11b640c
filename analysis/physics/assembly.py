"""From the stated bodies to a geometry. Bodies that cannot be as they are stated are refused."""

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from bigg.analysis.physics.cylinders import overlap
from bigg.analysis.physics.geometry import TOUCH_M, Geometry
from bigg.core.config.masses import Masses
from bigg.core.errors import InputError
from bigg.core.solids import SECTOR, Solid, frames

Named = tuple[tuple[str | None, Solid], ...]


def assemble(masses: Masses) -> Geometry:
    """Return the geometry with each source turned about its own axis, and its holes with it.

    Campaigns with the same bodies get the same object, and so share its integrals.
    """
    sources, tests = (
        tuple((body.name, body.solid()) for body in bodies)
        for bodies in (masses.source, masses.test)
    )
    return _assemble(sources, tests, masses.turn)


@lru_cache(maxsize=16)
def _assemble(sources: Named, tests: Named, turn_deg: float) -> Geometry:
    solids, names = {}, {}
    for group, bodies, by_deg in (("source", sources, turn_deg), ("test", tests, 0.0)):
        labels, stated = zip(*bodies, strict=True)
        names[group] = [f"{n} ({name})" if name else str(n) for n, name in enumerate(labels, 1)]
        _refuse_overlaps(stated, group, names[group])
        turned = [solid._replace(turn=by_deg) for solid in stated]
        for hole, host in _hosts(stated, group, names[group]).items():
            turned[hole] = _carried(stated[hole], stated[host], by_deg) if by_deg else stated[hole]
        solids[group] = tuple(turned)
    return Geometry(solids, names)


def _refuse_overlaps(solids: tuple[Solid, ...], group: str, names: list[str]) -> None:
    """Refuse a repeated body, and upright ones that overlap. Elsewhere a pin may fill a hole."""
    first = {solid: i for i, solid in reversed(list(enumerate(solids)))}
    hits: Iterator[tuple[int, int]]
    hits = ((first[solid], j) for j, solid in enumerate(solids) if first[solid] != j)
    if all(solid.is_upright and solid.mass_kg > 0 for solid in solids):
        places = np.array([complex(solid.x, solid.y) for solid in solids])
        radii_m = np.array([solid.radius for solid in solids])
        near = (
            (i, int(j))
            for i in range(len(solids))
            for j in np.flatnonzero(abs(places - places[i]) < radii_m + radii_m[i])
            if i < j and overlap(solids[i], solids[j], abs(places[i] - places[j]))
        )
        hits = itertools.chain(hits, near)
    for i, j in hits:
        raise InputError(
            f"{group.capitalize()} masses {names[i]} and {names[j]} overlap; "
            "check their x, y and radius, in metres."
        )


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
        point = hole.centre_m + out_m * limits[i, :3, 0]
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
