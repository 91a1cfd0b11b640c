"""A small balance whose record was taken by other means: its spheres, and its readout."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from bigg.core.config.base import Measured, Number, Section, Text


class Size(Measured):
    """A measured figure above zero."""

    value: Annotated[Number, Field(ge=1e-30, le=1e9)]


class SizeOrZero(Measured):
    value: Annotated[Number, Field(ge=0, le=1e9)]


class Dumbbell(Section):
    """Two small spheres on a beam, and two large ones beside them, in place of [masses]."""

    source_mass: Size | None = None
    """Of each large sphere, kg. Like the others, { value, u, dof }, or a number good to 1 %."""
    arm: Size | None = None
    """From the fibre to a small sphere's centre, m."""
    separation: Size | None = None
    """Between the centres of a small sphere and its large one, m."""
    test_radius: SizeOrZero | None = None
    """Of a small sphere, m. It adds to the inertia. Until it is stated, the budget covers it."""
    test_mass: Size | None = None
    """Of each small sphere, kg. Optional: it cancels in G, and without it torques are for 1 kg."""
    beam_inertia: SizeOrZero | None = None
    """Of the beam and the mirror, kg m². Likewise. Unless it is 0, it needs test_mass."""

    @property
    def is_given(self) -> bool:
        return self.source_mass is not None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not any(figure for _, figure in self):
            return self
        if not (self.source_mass and self.arm and self.separation):
            missing = [x for x in ("source_mass", "arm", "separation") if not getattr(self, x)]
            raise ValueError(f"it lacks {' and '.join(missing)}")
        if self.beam_inertia and self.beam_inertia.value and not self.test_mass:
            raise ValueError("beam_inertia needs test_mass, with which it is compared")
        if self.test_radius and self.test_radius.value >= self.separation.value:
            raise ValueError("test_radius must be less than the separation; both are in metres")
        return self


class Readout(Section):
    """What turns a record's readings into angles, if they are none."""

    screen_distance: Size | None = None
    """From the mirror to the screen of an optical lever, m: angle = spot / (2 × this)."""
    scale: Size | None = None
    """Or else the angle for one unit of the reading, rad."""
    unit: Text | None = None
    """Of the spot's place, if the file names none: "mm", "cm", "m" or "in"."""

    @property
    def is_given(self) -> bool:
        return bool(self.screen_distance or self.scale)

    @model_validator(mode="after")
    def _is_one_of_the_two(self) -> Self:
        if self.screen_distance and self.scale:
            raise ValueError("give screen_distance or scale, not both")
        return self
