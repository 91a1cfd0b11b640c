"""Faults that the twin and the emulators are to suffer."""

from typing import Literal, Self

from pydantic import model_validator

from bigg.core.config.base import Duration, Interval, Number, Section
from bigg.core.config.instruments import ALWAYS, DRIVE

LINK_KINDS = ("timeout", "garbage", "dropped", "power_cycle")
Linked = Literal[*ALWAYS, *DRIVE, "thermometers", "gauge"]  # type: ignore[valid-type]


class ScheduledFault(Section):
    """One fault. It strikes when the thing is first used at or after `at`."""

    kind: Literal[
        "timeout",
        "garbage",
        "dropped",
        "power_cycle",
        "lost_beam",
        "lost_reference",
        "earthquake",
        "stuck_carousel",
        "stuck_relay",
        "temperature_step",
    ]
    at: Duration
    """Time since the twin began, s."""
    duration: Interval | None = None
    """From the strike until it clears, s. Default: it never does."""
    instrument: Linked | None = None
    """For a time-out, garbage, a dropped connection or a power cycle."""
    size: Number | None = None
    """Of an earthquake, the swing that it gives (500e-6 rad); of a temperature step, 10 K;
    of a lost reference, how fast generator 2 then runs ahead (1e-3 rad/s)."""
    contact: str | None = None
    """The relay that sticks, such as "1-drive". Default: the next to close, grounds apart."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.kind in LINK_KINDS) != (self.instrument is not None):
            raise ValueError(
                f"an instrument goes with the kinds {', '.join(LINK_KINDS)}, and no other"
            )
        return self
