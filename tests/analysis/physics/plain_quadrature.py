"""Newton's law summed over Gauss points in every body. It shares no code with the product."""

import math

import numpy as np


def turned(rotation_deg):
    """Return the matrix of a rotation vector, by Rodrigues's formula."""
    a, b, c = np.radians(rotation_deg)
    angle, cross = math.hypot(a, b, c), np.array([[0, -c, b], [c, 0, -a], [-b, a, 0]])
    bend = np.sinc(angle / (2 * math.pi)) ** 2 / 2
    return np.eye(3) + np.sinc(angle / math.pi) * cross + bend * cross @ cross


def points(body, n):
    """Return the places and masses of n × 2n × n points, or n³ in a box. `body` is a TOML table."""
    shape = body.get("shape", "cylinder")
    (u, wu), (v, wv) = map(np.polynomial.legendre.leggauss, (n, n if shape == "box" else 2 * n))
    if shape in ("cylinder", "sphere"):
        v, wv = np.arange(2 * n) / n, np.full(2 * n, 1 / n)
    volume = np.einsum("i,j,k->ijk", wu, wv, wu).ravel() / 8
    u, v, w = (grid.ravel() for grid in np.meshgrid(u, v, u, indexing="ij"))
    if shape == "box":
        own = np.column_stack([u, v, w]) * body["size"] / 2
        volume = volume * math.prod(body["size"])
    else:
        inner, outer, arc = body.get("bore", 0), body["radius"], math.radians(body.get("arc", 360))
        r = inner + (outer - inner) * (u + 1) / 2
        if shape == "sphere":
            volume, z, r = volume * outer * arc * 2 * r**2, r * w, r * np.sqrt(1 - w**2)
        else:
            volume, z = volume * (outer - inner) * arc * body["height"] * r, w * body["height"] / 2
        own = np.column_stack([r * np.cos(v * arc / 2), r * np.sin(v * arc / 2), z])
    mass = volume * (1 + own @ body.get("density_gradient", [0, 0, 0]))
    mass *= body.get("density") or body["mass"] / mass.sum()
    centre = [body["x"], body["y"], body.get("z", 0)]
    return own @ turned(body.get("rotation", [0, 0, 0])).T + centre, mass


def torque_per_G(sources, tests, angle_deg, n_source, n_test):
    there, m_there = map(np.concatenate, zip(*(points(b, n_source) for b in sources), strict=True))
    here, m_here = map(np.concatenate, zip(*(points(b, n_test) for b in tests), strict=True))
    xs, ys, zs = (there @ turned([0, 0, angle_deg]).T).T.copy()
    torque = 0.0
    for start in range(0, len(here), 8):
        x, y, z = here[start : start + 8].T[..., None]
        square = (xs - x) ** 2 + (ys - y) ** 2 + (zs - z) ** 2
        pulls = (x * ys - y * xs) / (square * np.sqrt(square))
        torque += m_here[start : start + 8] @ pulls @ m_there
    return torque


def inertia_kg_m2(tests, n=10):
    return sum(mass @ (at[:, :2] ** 2).sum(axis=1) for at, mass in (points(b, n) for b in tests))
