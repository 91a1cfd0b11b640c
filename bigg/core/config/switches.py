"""What is switched between two values: a campaign's [[switches]], an audit's [audit.NAME]."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from bigg.core.config.base import Count, Number, Section, Text
from bigg.core.units import parse_duration_s

SERVO_SETTINGS = ("actuator.bias", "actuator.frequency", "servo.setpoint")
TIMES = ("schedule.dwell", "schedule.move")
SETTINGS = SERVO_SETTINGS + TIMES
MOST_SWITCHES = 15


def _is_power_of_two(hold: int) -> int:
    if hold < 2 or hold.bit_count() != 1:
        raise ValueError("it should be 2, 4, 8, 16 or another power of two")
    return hold


class Switch(Section):
    """A setting or a device on which G must not depend, and the two values that it takes."""

    key: Text
    """A name in [devices], or one of actuator.bias, actuator.frequency, servo.setpoint,
    schedule.dwell and schedule.move."""
    values: tuple[Number, ...]
    """A and B. The result is G at B less G at A."""
    power: Annotated[Number, Field(ge=-8, le=8)] | None = None
    """A law: the error of G goes as the value to this power. G is then corrected for it."""
    hold: Annotated[Count, AfterValidator(_is_power_of_two)] | None = None
    """The fewest dwells between two changes. Default: 2 for a device, and hours for a setting."""

    @model_validator(mode="before")
    @classmethod
    def _as_typed(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        key, values = str(given.get("key", "")).strip().lower(), given.get("values")
        if key in TIMES and isinstance(values, list | tuple):
            given = {**given, "values": [parse_duration_s(value) for value in values]}
        return {**given, "key": key} if key in SETTINGS else given

    @model_validator(mode="after")
    def _can_be_compared(self) -> Self:
        if len(self.values) != 2 or self.values[0] == self.values[1]:
            raise ValueError(f"{self.key} needs two different values")
        if (power := self.power) is not None:
            is_defined = min(self.values) > 0 or (power > 0 and power.is_integer())
            if not is_defined or self.values[0] ** power == self.values[1] ** power:
                raise ValueError(
                    f"the values of {self.key} to the power {power:g} must be two different numbers"
                )
        return self

    @property
    def device(self) -> str | None:
        """Its name in [devices]; None for a setting."""
        return None if self.key in SETTINGS else self.key.removeprefix("devices.")

    @property
    def column(self) -> str:
        """The column of the dwells that holds the value in force."""
        return "switch_" + (self.device or self.key).replace(".", "_")


def _distinct(switches: tuple[Switch, ...]) -> tuple[Switch, ...]:
    columns = [switch.column for switch in switches]
    if twice := [switch.key for switch in switches if columns.count(switch.column) > 1]:
        raise ValueError(f"{twice[0]} is switched twice; keep one")
    if len(switches) > MOST_SWITCHES:
        raise ValueError(f"a campaign takes at most {MOST_SWITCHES} switches")
    return switches


Switches = Annotated[tuple[Switch, ...], AfterValidator(_distinct)]


class AuditTest(Section):
    """One test. A table that has the name of a built-in test changes the keys that it gives."""

    enabled: bool = True
    """Whether the audit makes this test."""
    vary: Text | None = None
    """The device to modulate, or the setting to switch."""
    values: tuple[Number, Number] | None = None
    """The two values that it takes in turn."""
    power: Number | None = None
    """For a setting: the error of G goes as this power of it. Without one, it is only checked."""
    channel: Text | None = None
    """The sensor of what a device changes. Alone, the channel is only watched."""
    gradients: bool | None = None
    """Whether it is the gradients that may follow the channel, and not the torque."""
