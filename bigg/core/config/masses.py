"""The source and test masses."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from bigg.core.config.base import NonNegative, Number, Positive, Section

Angle = Annotated[Number, Field(ge=-360, le=360)]
Size = Annotated[Number, Field(ge=1e-9, le=10)]
Coordinate = Annotated[Number, Field(ge=-10, le=10)]


class Cylinder(Section):
    """An upright, homogeneous cylinder. The strip is the z axis; the carousel is at angle 0."""

    mass: Annotated[Positive, Field(le=1e6)]
    """kg."""
    radius: Size
    """m."""
    height: Size
    """m."""
    x: Coordinate
    """Of its axis, m."""
    y: Coordinate
    """Of its axis, m; 90° counter-clockwise from x, seen from above."""
    z: Coordinate = 0.0
    """Of its centre, m."""
    bore: NonNegative = 0.0
    """Radius of a hole along its whole axis, m."""

    @model_validator(mode="after")
    def _has_a_wall(self) -> Self:
        if self.bore >= self.radius:
            raise ValueError("the bore is a radius, and must be less than the cylinder's")
        return self


Cylinders = Annotated[tuple[Cylinder, ...], Field(max_length=16)]


def cylinders_inertia_kg_m2(cylinders: tuple[Cylinder, ...]) -> float:
    """Return the moment of inertia about the strip."""
    return sum(c.mass * (c.x**2 + c.y**2 + (c.radius**2 + c.bore**2) / 2) for c in cylinders)


class Masses(Section):
    """The gravitational signal: Γ and two angles, or a geometry, which replaces those three."""

    gamma: Positive = 467.045
    """Γ, the torque difference over G, kg²/m. No default on hardware."""
    angle_ccw: Angle = 18.835
    """Carousel angle of the largest counter-clockwise torque, degrees. No default on hardware."""
    angle_cw: Angle = -18.835
    """Carousel angle of the largest clockwise torque, degrees. No default on hardware."""
    turn: Angle = 0.0
    """By how much each source is turned about its own axis in this campaign, degrees."""
    sources_removed: bool = False
    """True for a campaign with an empty carousel, which gives the background torque and no G."""
    disc_inertia: Positive | None = None
    """Of the pendulum less its test masses, kg m². With a geometry, replaces pendulum.inertia."""
    source: Cylinders = ()
    """[[masses.source]] tables: mass, radius, height, x, y, and optional z and bore (a radius)."""
    test: Cylinders = ()
    """[[masses.test]] tables, likewise."""

    @property
    def has_geometry(self) -> bool:
        return bool(self.source)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if bool(self.source) != bool(self.test):
            raise ValueError("a geometry needs both [[masses.source]] and [[masses.test]] tables")
        if self.disc_inertia is not None and not self.has_geometry:
            raise ValueError("disc_inertia needs a geometry; without one, set pendulum.inertia")
        if self.angle_ccw == self.angle_cw:
            raise ValueError("angle_ccw and angle_cw must differ")
        return self
