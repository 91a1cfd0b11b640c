"""The source and test masses."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bigg.core.config.base import NonNegative, Number, Positive, Section

Angle = Annotated[Number, Field(ge=-360, le=360)]
Size = Annotated[Number, Field(ge=1e-9, le=10)]
Coordinate = Annotated[Number, Field(ge=-10, le=10)]


class Cylinder(Section):
    """A uniform upright cylinder, or a sphere. The strip is the z axis; the carousel is at 0°."""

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
    shape: Literal["cylinder", "sphere"] = "cylinder"
    """A sphere takes no height and no bore."""

    @property
    def is_sphere(self) -> bool:
        return self.shape == "sphere"

    @property
    def volume_m3(self) -> float:
        if self.is_sphere:
            return 4 / 3 * math.pi * self.radius**3
        return math.pi * self.height * (self.radius**2 - self.bore**2)

    @property
    def gyration_m2(self) -> float:
        """The moment of inertia about its own upright axis, over its mass."""
        return 0.4 * self.radius**2 if self.is_sphere else (self.radius**2 + self.bore**2) / 2

    @model_validator(mode="before")
    @classmethod
    def _sphere_has_its_height(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and given.get("shape") == "sphere":
            with suppress(KeyError, TypeError, ValueError):  # The radius's own check says more.
                return {"height": 2 * float(given["radius"]), **given}
        return given

    @model_validator(mode="after")
    def _has_a_wall(self) -> Self:
        if self.bore >= self.radius:
            raise ValueError("the bore is a radius, and must be less than the cylinder's")
        if self.is_sphere and (self.bore or not math.isclose(self.height, 2 * self.radius)):
            raise ValueError("a sphere takes no height and no bore")
        return self


Cylinders = Annotated[tuple[Cylinder, ...], Field(max_length=16)]


def cylinders_inertia_kg_m2(cylinders: tuple[Cylinder, ...]) -> float:
    """Return the moment of inertia about the strip."""
    return sum(body.mass * (body.x**2 + body.y**2 + body.gyration_m2) for body in cylinders)


class Masses(Section):
    """The gravitational signal: Γ and two angles, or a geometry, which replaces those three."""

    gamma: Positive = 467.045
    """Γ, the torque difference over G, kg²/m. No default on hardware."""
    angle_ccw: Angle = 18.835
    """Carousel angle of the largest counter-clockwise torque, degrees. No default on hardware."""
    angle_cw: Angle = -18.835
    """Carousel angle of the largest clockwise torque, degrees. No default on hardware."""
    angle_near: Angle = 0.0
    """Time of swing: the carousel's angle where the sources add most stiffness, degrees."""
    angle_far: Angle = 90.0
    """Time of swing: the carousel's angle where they add least, degrees."""
    turn: Angle = 0.0
    """By how much each source is turned about its own axis in this campaign, degrees."""
    sources_removed: bool = False
    """True for a campaign with an empty carousel, which gives the background torque and no G."""
    disc_inertia: Positive | None = None
    """Of the pendulum less its test masses, kg m². With a geometry, replaces pendulum.inertia."""
    source: Cylinders = ()
    """[[masses.source]] tables: mass, radius, height, x, y, and optional z and bore (a radius).
    A sphere has shape = "sphere", and no height."""
    test: Cylinders = ()
    """[[masses.test]] tables, likewise."""

    @property
    def has_geometry(self) -> bool:
        return bool(self.source)

    @property
    def is_given(self) -> bool:
        return self.has_geometry or "gamma" in self.model_fields_set

    @property
    def has_own_angles(self) -> bool:
        """Whether the angles are not the defaults, which every run and export records."""
        default = Masses.model_fields["angle_ccw"].default
        return (self.angle_ccw, self.angle_cw) != (default, -default)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if bool(self.source) != bool(self.test):
            raise ValueError("a geometry needs both [[masses.source]] and [[masses.test]] tables")
        if self.disc_inertia is not None and not self.has_geometry:
            raise ValueError("disc_inertia needs a geometry; without one, set pendulum.inertia")
        if self.angle_ccw == self.angle_cw:
            raise ValueError("angle_ccw and angle_cw must differ")
        return self
