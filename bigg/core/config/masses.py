"""The source and test masses."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, TypeAdapter, model_serializer, model_validator

from bigg.core.config.base import Measured, NonNegative, Number, Positive, Section
from bigg.core.config.budget import Identity
from bigg.core.config.typed import respell

if TYPE_CHECKING:
    from bigg.core.solids import Solid

MOST_BODIES = 5000
"""Of sources, and of test bodies."""
VECTORS = ("size", "rotation", "density_gradient")

Angle = Annotated[Number, Field(ge=-360, le=360)]
Size = Annotated[Number, Field(ge=1e-9, le=10)]
Coordinate = Annotated[Number, Field(ge=-10, le=10)]

_DIMENSIONS = {
    "cylinder": ("radius", "height"),
    "sphere": ("radius", "height"),
    "box": ("size",),
    "sector": ("radius", "height", "arc"),
}


class Figure(Measured):
    """A number of the geometry, with its uncertainty."""

    u: Annotated[Number, Field(ge=0, lt=1e5)] = 0.0
    id: Identity | None = None
    """Figures with one id share one error."""


_FIGURES = TypeAdapter(dict[str, Figure])


class WithFigures(Section):
    """A table whose numbers may be given as `{ value, u }`. Its attributes stay plain numbers."""

    _figures: dict[str, Figure] = {}  # noqa: RUF012  # pydantic copies it.

    @property
    def figures(self) -> dict[str, Figure]:
        """Those that were so given, by key. A vector's are such as `rotation_x`."""
        return self._figures

    @classmethod
    def may_be_uncertain(cls, key: str) -> bool:
        return key in cls.model_fields

    @model_validator(mode="wrap")
    @classmethod
    def _set_figures_aside(cls, given: Any, validate: Callable[[Any], Self]) -> Self:
        if not isinstance(given, Mapping):
            return validate(given)
        figures: dict[str, Figure] = {}

        def value(key: str, entry: Any) -> Any:
            if isinstance(entry, Mapping):
                figure = _FIGURES.validate_python({key: respell(entry, Figure, key)})[key]
                if "u" in figure.model_fields_set:  # Without it, nothing is known to be exact.
                    figures[key] = figure
                return figure.value
            return entry

        plain = {key: x for key, x in given.items() if cls.may_be_uncertain(key)}
        table = validate({**given, **_replacing_numbers(plain, value)})
        table._figures = figures
        return table

    @model_serializer(mode="wrap")
    def _put_figures_back(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        figures = {key: x.model_dump(exclude_none=True) for key, x in self._figures.items()}
        return _replacing_numbers(dump(self), figures.get)


def _replacing_numbers(table: dict[str, Any], new: Callable[[str, Any], Any]) -> dict[str, Any]:
    """Return a table with `new(key, entry)` for each entry, or each of a vector's three."""
    result = {}
    for key, entry in table.items():
        if key in VECTORS and isinstance(entry, list | tuple) and len(entry) == 3:
            result[key] = [new(f"{key}_{axis}", x) for axis, x in zip("xyz", entry, strict=True)]
        else:
            result[key] = entry if key in VECTORS else new(key, entry)
    return result


class Body(WithFigures):
    """A source, or a part of the pendulum. The strip is the z axis; the carousel is at 0°."""

    name: Identity | None = None
    """For messages."""
    mass: Annotated[Number, Field(ge=-1e6, le=1e6)] | None = None
    """kg. A negative one is a hole."""
    density: Annotated[Number, Field(ge=-1e5, le=1e5)] | None = None
    """At x, y, z, in place of the mass, kg/m³."""
    radius: Size | None = None
    """m."""
    height: Size | None = None
    """m."""
    x: Coordinate
    """Of its centre, or that of the cylinder from which a sector is cut, m."""
    y: Coordinate
    """Likewise; 90° counter-clockwise from x, seen from above."""
    z: Coordinate = 0.0
    """Likewise; upwards."""
    bore: NonNegative = 0.0
    """Radius of a hole along its whole axis, m."""
    shape: Literal["cylinder", "sphere", "box", "sector"] = "cylinder"
    """A sphere takes no height and no bore."""
    size: tuple[Size, Size, Size] | None = None
    """A box's edges, along its own x, y and z, m."""
    arc: Annotated[Positive, Field(le=360)] | None = None
    """A sector's, centred on its own +x, degrees."""
    rotation: tuple[Angle, Angle, Angle] | None = None
    """A rotation vector, about the point x, y, z, degrees."""
    density_gradient: tuple[Number, Number, Number] | None = None
    """The density goes as 1 + this · r, with r from x, y, z along its own axes, 1/m."""

    def solid(self, turn_deg: float = 0.0) -> "Solid":
        from bigg.core.solids import SHAPES, Solid  # Settings alone need no numpy.

        numbers = {key: x for key, x in vars(self).items() if isinstance(x, float)}
        for key in VECTORS:
            numbers |= zip((f"{key}_{a}" for a in "xyz"), getattr(self, key) or (), strict=False)
        return Solid(SHAPES.index(self.shape), turn=turn_deg, **numbers)

    @model_validator(mode="before")
    @classmethod
    def _sphere_has_its_height(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and given.get("shape") == "sphere":
            with suppress(KeyError, TypeError, ValueError):  # The radius's own check says more.
                return {"height": 2 * Figure.model_validate(given["radius"]).value, **given}
        return given

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.mass is None) == (self.density is None) or not (self.mass or self.density):
            raise ValueError("give either a mass or a density, and not 0")
        for key in ("radius", "height", "size", "arc"):
            is_needed = key in _DIMENSIONS[self.shape]
            if is_needed != (getattr(self, key) is not None):
                raise ValueError(f"a {self.shape} {'needs its' if is_needed else 'takes no'} {key}")
        if self.radius is None or self.height is None:
            if self.bore:
                raise ValueError("a box takes no bore; add a cylinder of negative mass")
        elif self.bore >= self.radius:
            raise ValueError("the bore is a radius, and must be less than the cylinder's")
        elif self.shape == "sphere" and (
            self.bore or not math.isclose(self.height, 2 * self.radius)
        ):
            raise ValueError("a sphere takes no height and no bore")
        widths = self.size or (2 * (self.radius or 0),) * 2 + (self.height or 0,)
        if any(abs(g) * x > 2 for g, x in zip(self.density_gradient or (), widths, strict=False)):
            raise ValueError("density_gradient makes the density negative; it is relative, in 1/m")
        return self


Bodies = Annotated[tuple[Body, ...], Field(max_length=MOST_BODIES)]


class Masses(WithFigures):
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
    disc_inertia: NonNegative | None = None
    """Of the pendulum less its test bodies, kg m². With a geometry, replaces pendulum.inertia."""
    source: Bodies = ()
    """The source bodies, each a table [[masses.source]]; see docs/reference/masses.md."""
    test: Bodies = ()
    """[[masses.test]] tables, likewise."""
    table: None = None
    """A CSV file or a workbook with a row for each further body. Loading puts them in its place."""
    u_scale: Annotated[Number, Field(ge=0, lt=0.1)] | None = None
    """The relative uncertainty that all the bodies' lengths share, beside their own."""

    @classmethod
    def may_be_uncertain(cls, key: str) -> bool:
        return key == "disc_inertia"

    @property
    def test_inertia_kg_m2(self) -> float:
        from bigg.core.solids import inertia_kg_m2

        return inertia_kg_m2(tuple(body.solid() for body in self.test))

    @property
    def has_geometry(self) -> bool:
        return bool(self.source)

    @property
    def corrections_within(self) -> list[str]:
        """The corrections for what the bodies describe themselves."""
        filled = [body for body in self.source if (body.mass or body.density or 0) > 0]
        is_within = {
            "disc": self.disc_inertia == 0,
            "density_gradients": filled and all(body.density_gradient for body in filled),
        }
        return [name for name in is_within if is_within[name]]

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
