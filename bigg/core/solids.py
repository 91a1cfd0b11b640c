"""A body as plain numbers, and the point masses that stand for it in a Gauss quadrature."""

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

GROUPS = ("source", "test")
CYLINDER, SPHERE, BOX, SECTOR = range(4)
SHAPES = ("cylinder", "sphere", "box", "sector")
SIZES = ("radius", "height", "bore", "size_x", "size_y", "size_z")

Orders = tuple[int, ...]
"""The numbers of points along x, y and z of a box, or else along radius, azimuth and z."""

_INERTIA_ORDERS = (3, 20, 2)  # Exact, but for a sector's azimuth, which is then good to rounding.
_DIPOLE_STEP = 0.01  # Short, so that a sphere's three points have no octupole to speak of.


class Solid(NamedTuple):
    """The figures of a body, as `Body` describes them. One that does not apply is 0."""

    shape: float = CYLINDER
    mass: float = 0.0
    density: float = 0.0
    radius: float = 0.0
    height: float = 0.0
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    bore: float = 0.0
    arc: float = 360.0
    size_x: float = 0.0
    size_y: float = 0.0
    size_z: float = 0.0
    rotation_x: float = 0.0
    rotation_y: float = 0.0
    rotation_z: float = 0.0
    density_gradient_x: float = 0.0
    density_gradient_y: float = 0.0
    density_gradient_z: float = 0.0
    turn: float = 0.0
    """About its own z, before the rotation, degrees."""

    @property
    def centre_m(self) -> np.ndarray:
        return np.array([self.x, self.y, self.z])

    @property
    def gradient_per_m(self) -> np.ndarray:
        return np.array([self.density_gradient_x, self.density_gradient_y, self.density_gradient_z])

    @property
    def half_sizes_m(self) -> tuple[float, float, float]:
        """Half its extent along each direction of `Orders`."""
        if self.shape == BOX:
            return self.size_x / 2, self.size_y / 2, self.size_z / 2
        arc_m = self.radius * self.arc * math.pi / 180
        return (self.radius - self.bore) / 2, arc_m / 2, self.height / 2

    @property
    def volume_m3(self) -> float:
        """Negative for a hole."""
        if self.shape == SPHERE:
            volume = 4 / 3 * math.pi * self.radius**3
        elif self.shape == BOX:
            volume = self.size_x * self.size_y * self.size_z
        else:
            volume = math.pi * self.height * (self.radius**2 - self.bore**2) * (self.arc / 360)
        return math.copysign(volume, self.mass or self.density)

    @property
    def mass_kg(self) -> float:
        if self.mass:
            return self.mass
        centroid_m = 0.0
        if self.shape == SECTOR:
            radius_m = 2 / 3 * (self.radius**3 - self.bore**3) / (self.radius**2 - self.bore**2)
            centroid_m = radius_m * float(np.sinc(self.arc / 360))
        return self.density * abs(self.volume_m3) * (1 + self.density_gradient_x * centroid_m)

    @property
    def is_upright(self) -> bool:
        """Whether it is uniform, a sphere or an upright cylinder, and no ring on the strip."""
        is_level = self.shape == CYLINDER and not (self.rotation_x or self.rotation_y)
        is_ring = math.hypot(self.x, self.y) < self.bore
        return (self.shape == SPHERE or is_level) and not (is_ring or self.gradient_per_m.any())

    @property
    def is_structure(self) -> bool:
        """Whether it counts as a part of the disc or the carousel, and so expands with that."""
        return self.shape in (BOX, SECTOR) or math.hypot(self.x, self.y) < self.radius

    def scaled(self, mass: float, pitch: float, size: float) -> "Solid":
        """Return it with these factors on its mass, its distance from the strip, and its size."""
        sizes = {key: getattr(self, key) * (pitch if self.is_structure else size) for key in SIZES}
        place = {"x": self.x * pitch, "y": self.y * pitch}
        return self._replace(mass=self.mass_kg * mass, density=0.0, **place, **sizes)


def frames(solids: Sequence[Solid]) -> np.ndarray:
    """Return for each the matrix that turns its own axes into the laboratory's."""
    from scipy.spatial.transform import Rotation

    angles_deg = np.array([(s.rotation_x, s.rotation_y, s.rotation_z, s.turn) for s in solids])
    stated = Rotation.from_rotvec(angles_deg[:, :3], degrees=True)
    return (stated * Rotation.from_rotvec(angles_deg[:, 3:] * [0, 0, 1], degrees=True)).as_matrix()


class Filling:
    """Fills solids of one shape with point masses. A sphere's attract as it does, but are few."""

    def __init__(self, solids: Sequence[Solid]) -> None:
        self._shape, self._frames = solids[0].shape, frames(solids)
        self._each = Solid(*np.array(solids).T[..., None])  # Each of its figures is a column.
        self._gradient = self._each.gradient_per_m.transpose(1, 2, 0)
        self._centre_m = self._each.centre_m.transpose(1, 0, 2)
        self._mass_kg = np.array([[solid.mass_kg] for solid in solids])

    def points(self, orders: Orders) -> np.ndarray:
        """Return x, y, z and the mass of each point, indexed [solid, 4, point]."""
        if self._shape == SPHERE:  # From outside, it is a point and a dipole.
            offset_m = self._gradient.mT * np.expand_dims(self._each.radius, -1) ** 2 / 5
            own = offset_m * [0, _DIPOLE_STEP, -_DIPOLE_STEP]
            share = np.array([1, 0.5 / _DIPOLE_STEP, -0.5 / _DIPOLE_STEP])
        else:
            own, share = self._volumes(orders)
            share = share * (1 + (self._gradient @ own)[:, 0])
            share /= share.sum(axis=1, keepdims=True)
        place = self._frames @ own + self._centre_m
        return np.concatenate([place, (self._mass_kg * share)[:, None]], axis=1)

    def _volumes(self, orders: Orders) -> tuple[np.ndarray, np.ndarray]:
        """Return points in the solids' own axes, and weights in proportion to their volumes."""
        each, (u, v, w, weight) = self._each, _cube(orders, self._shape == CYLINDER)
        if self._shape == BOX:
            return np.stack([u * each.size_x, v * each.size_y, w * each.size_z], 1) / 2, weight
        if self._shape == CYLINDER:  # The mean around a circle is a function of r².
            r = np.sqrt(each.bore**2 + (each.radius**2 - each.bore**2) / 2 * (1 + u))
        else:
            r = each.bore + (each.radius - each.bore) / 2 * (1 + u)
            weight = weight * r
        azimuth = v * np.radians(each.arc / 2)
        return np.stack([r * np.cos(azimuth), r * np.sin(azimuth), each.height / 2 * w], 1), weight


@lru_cache(maxsize=256)
def _cube(orders: Orders, is_periodic: bool) -> tuple[np.ndarray, ...]:
    """Return the three coordinates and the weights of a rule for the cube from −1 to 1."""
    rules = [gauss(count) for count in orders]
    if is_periodic:  # Around a whole circle, even steps do best.
        rules[1] = np.linspace(-1, 1, orders[1], endpoint=False), np.ones(orders[1])
    grids = np.meshgrid(*(at for at, _ in rules), indexing="ij")
    weight = np.einsum("i,j,k->ijk", *(weights for _, weights in rules))
    return tuple(part.ravel() for part in (*grids, weight))


gauss = cache(np.polynomial.legendre.leggauss)


def inertias_kg_m2(solids: tuple[Solid, ...]) -> np.ndarray:
    """Return the moment of inertia of each about the strip. All have one shape."""
    x, y, _, mass = Filling(solids).points(_INERTIA_ORDERS).transpose(1, 0, 2)
    own = [0.4 * solid.mass_kg * solid.radius**2 * (solid.shape == SPHERE) for solid in solids]
    return (mass * (x**2 + y**2)).sum(axis=1) + own


@lru_cache(maxsize=16)
def inertia_kg_m2(solids: tuple[Solid, ...]) -> float:
    """Return the moment of inertia of them all about the strip."""

    def of(solid: Solid) -> float:
        if solid.shape != CYLINDER or not solid.is_upright:
            return float(inertias_kg_m2((solid,))[0])
        return solid.mass_kg * (solid.x**2 + solid.y**2 + (solid.radius**2 + solid.bore**2) / 2)

    return sum(map(of, solids))
