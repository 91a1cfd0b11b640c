"""The bodies from above and from the side, so that a slip of sign or unit is seen at once."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.spatial import ConvexHull

from bigg.analysis.figures import style
from bigg.analysis.physics.masses import MassModel
from bigg.core.solids import BOX, SPHERE, Solid, frames

_COLOURS = {"source": style.ORANGE, "test": style.BLUE}
_VISIBLE = 1e-4  # Of Γ.
_AROUND = np.linspace(-0.5, 0.5, 49)


def masses_figure(model: MassModel) -> Figure:
    """Plot the torque against the carousel's angle, and a geometry in both its positions."""
    positions_deg = {"ccw": model.angle_ccw_deg, "cw": model.angle_cw_deg}
    figure, ((curve,),) = style.new_figure(height=7.6 if model.curve else 3.6)
    angles_deg = np.linspace(model.angle_cw_deg, model.angle_ccw_deg, 41)
    if model.curve and not model.masses.sources_removed:
        torque = model.curve.geometry.integrate(angles_deg, _VISIBLE * model.gamma).torque_per_G
    else:
        torque = model.torque_per_G(angles_deg)
    curve.plot(angles_deg, torque, color=style.INK, marker="o", markevery=[0, -1])
    curve.set(xlabel="Carousel angle, counter-clockwise (°)", ylabel="Torque / G (kg²/m)")
    if model.curve is None:
        return figure
    grid = figure.add_gridspec(3, 2, height_ratios=(2.2, 1, 1.4))
    curve.set_subplotspec(grid[2, :])
    for column, (position, angle_deg) in enumerate(positions_deg.items()):
        above, beside = (figure.add_subplot(grid[row, column]) for row in (0, 1))
        for group, solids in model.curve.geometry.solids.items():
            _draw(above, beside, solids, angle_deg * (group == "source"), _COLOURS[group])
        above.set(xlabel="x (mm)", ylabel="y (mm)")
        above.set_title(f"{position}, at {angle_deg:.3f}°", size=10)
        beside.set(xlabel="x (mm)", ylabel="z (mm)")
    keys = [Patch(color=colour, alpha=0.5, label=group) for group, colour in _COLOURS.items()]
    keys.append(Patch(facecolor="white", edgecolor=style.GREY, label="hole"))
    figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw(
    above: Axes, beside: Axes, solids: tuple[Solid, ...], angle_deg: float, colour: str
) -> None:
    plans, sides, faces = [], [], []
    holes_last = sorted(solids, key=lambda solid: solid.mass_kg < 0)
    for solid, frame in zip(holes_last, frames(holes_last), strict=True):
        x, y, z = (_rims(solid, frame) + solid.centre_m).transpose(2, 0, 1) * 1e3
        across = (x + 1j * y) * np.exp(1j * np.radians(angle_deg))
        plan = np.stack([across.real, across.imag], axis=-1)
        is_level = solid.shape != SPHERE and abs(frame[2, 2]) > 0.99  # A hull would hide its bore.
        plans.append(plan[0] if is_level else _hull(plan))
        sides.append(_hull(np.stack([across.real, z], axis=-1)))
        faces.append((colour, 0.4) if solid.mass_kg > 0 else ("white", 0.9))
    for axes, shapes in ((above, plans), (beside, sides)):
        axes.add_collection(PolyCollection(shapes, facecolors=faces, edgecolors=colour, lw=0.5))
        axes.set_aspect("equal", adjustable="datalim")
        axes.autoscale()


def _rims(solid: Solid, frame: np.ndarray) -> np.ndarray:
    """Return the outlines of top and bottom, from the centre, indexed [rim, point, axis]."""
    turns, half_m = np.exp(1j * np.radians(solid.arc) * _AROUND), solid.half_sizes_m
    rim = np.r_[solid.radius * turns, solid.bore * turns[::-1]]
    if solid.shape == BOX:
        rim = half_m[0] * np.array([1, -1, -1, 1]) + 1j * half_m[1] * np.array([1, 1, -1, -1])
    rims = [(rim, half_m[2]), (rim, -half_m[2])]
    if solid.shape == SPHERE:
        rims = [(rim * np.cos(up), solid.radius * np.sin(up)) for up in np.pi * _AROUND[::3]]
    own = [np.column_stack([rim.real, rim.imag, np.full(len(rim), z)]) for rim, z in rims]
    return np.array(own) @ frame.T


def _hull(points: np.ndarray) -> np.ndarray:
    points = points.reshape(-1, 2)
    return points[ConvexHull(points, qhull_options="QJ").vertices]
