"""The laboratory's own lines of the budget: each is a table [[effects]]."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from bigg.core.config.base import Measured, Number, Positive, Section, Text
from bigg.core.config.budget import Budget, Identity, Input
from bigg.core.methods import METHODS

Law = Literal["actuator.bias", "actuator.frequency", "schedule.dwell", "schedule.move"]
Mode = Literal[*METHODS]  # type: ignore[valid-type]

_KINDS = ("coefficient", "gradients", "torque", "relative")


class Small(Measured):
    """A relative figure, or a torque. 10 ppm is 10e-6."""

    value: Annotated[Number, Field(gt=-0.1, lt=0.1)]
    u: Annotated[Number, Field(ge=0, lt=0.1)] = 0.0


def is_built_in(name: str) -> bool:
    """Tell whether every budget may have a line of this name."""
    key = name.lower().replace(" ", "_")
    return key in Budget.model_fields or key.endswith("_statistics")


def _own_name(name: str) -> str:
    if is_built_in(name):
        raise ValueError("the budget has a line of that name already; choose another")
    return name


class LabEffect(Section):
    """A line of the budget, for which the result is corrected."""

    name: Annotated[Text, AfterValidator(_own_name)]
    source: str = "not stated"
    """Where its size comes from, such as a run."""
    id: Identity | None = None
    """One id is one error, in every campaign. Without one, that goes for the name."""
    modes: Annotated[tuple[Mode, ...], Field(min_length=1)] = tuple(METHODS)
    """The methods that it affects."""
    channel: Text | None = None
    """A column of the environment, for `coefficient` or `gradients`."""
    coefficient: Measured | None = None
    """The torque on the pendulum is this × channel, N m for one unit."""
    gradients: Measured | None = None
    """Every capacitance gradient grows by this, relative, for one unit of the channel."""
    torque: Small | None = None
    """A part of ΔN that is not gravity, N m."""
    relative: Small | None = None
    """G comes out too high by this."""
    setting: Law | None = None
    """With `power` and `at`: G comes out too high by relative × (this setting / at)^power."""
    power: Annotated[Number, Field(ge=-8, le=8)] | None = None
    at: Positive | None = None

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if len(given := [kind for kind in _KINDS if getattr(self, kind) is not None]) != 1:
            has = " and ".join(given) or "none"
            raise ValueError(f"{self.name} needs one of {', '.join(_KINDS)}, and has {has}")
        if (self.channel is None) == (given[0] in ("coefficient", "gradients")):
            needs = "needs a channel" if self.channel is None else "takes no channel"
            raise ValueError(f"{self.name} has {given[0]}, which {needs}")
        law = [part is not None for part in (self.setting, self.power, self.at)]
        if any(law) and not (all(law) and self.relative is not None):
            raise ValueError(f"{self.name} needs relative, setting, power and at for a law")
        return self

    @property
    def figure(self) -> Measured:
        """Whichever of the four is given."""
        return next(figure for kind in _KINDS if (figure := getattr(self, kind)) is not None)

    @property
    def size(self) -> Input:
        """The figure, as an input of the budget."""
        return Input.model_construct(**dict(self.figure), id=self.id, source=self.source)


def _distinct(effects: tuple[LabEffect, ...]) -> tuple[LabEffect, ...]:
    seen: dict[tuple[str, ...], str] = {}
    for effect in effects:
        kind = "gradients" if effect.gradients else "torque"
        for mode in effect.modes:
            key: tuple[str, ...] = mode, effect.name
            if key in seen:
                raise ValueError(f"two effects are named {effect.name}; rename or drop one")
            seen[key] = effect.name
            if effect.channel and (other := seen.get(key := (mode, kind, effect.channel))):
                raise ValueError(
                    f"{other} and {effect.name} would both correct the {kind} for "
                    f"{effect.channel}; keep one"
                )
            seen[key] = effect.name
    return effects


Effects = Annotated[tuple[LabEffect, ...], AfterValidator(_distinct)]
