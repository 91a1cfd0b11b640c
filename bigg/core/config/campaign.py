"""How a campaign spends its time, and how its data are reduced."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from bigg.core.config.angle_curve import AngleCurve
from bigg.core.config.base import Count, Duration, Interval, Measured, Number, Section, Text


class Schedule(Section):
    """The timeline. A duration is seconds, or text such as "30min"."""

    dwell: Interval = 1800.0
    """From one arrival of the carousel to the next, s."""
    settle: Duration = 600.0
    """What the mean estimator skips after an arrival in servo mode, s; balance ignores it."""
    move: Interval = 60.0
    """Time that the carousel takes from one extremum to the other, s."""
    gradient_interval: Interval = 72000.0
    """From the start of one gradient block to the start of the next, s."""
    swings: Annotated[Count, Field(le=10000)] = 15
    """Swings for each pair in each gradient block."""
    swings_12: Annotated[Count, Field(le=10000)] | None = None
    """Swings for pair 12, on which G depends little. Default: as for the other pairs."""


class Gradient(Measured):
    value: Annotated[Number, Field(gt=-1e-6, lt=1e-6)]


class Gradients(Section):
    """F/rad at the angle where the dwells are held, as the bridge and the readout give them."""

    k12: Gradient
    k13: Gradient
    k23: Gradient


def _gradients_or_name(given: Any) -> Any:
    """Decide here, so that a refusal speaks of only one of the two."""
    if type(given) is int:
        return str(given)
    return Gradients.model_validate(given) if isinstance(given, dict) else given


class Analysis(Section):
    """Estimator and cuts."""

    estimator: Literal["mean", "balance"] = "mean"
    """"mean" averages the settled torque, as published; "balance" uses the equation of motion."""
    exclude: tuple[Count, ...] = ()
    """Dwells to leave out, numbered from 1."""
    exclude_swings: tuple[int, ...] = ()
    """Swings to leave out, by their number in the bridge table."""
    against: tuple[Text, ...] = ()
    """Channels of the environment to which the torque is fitted too."""
    gradients: Annotated[Gradients | Text | None, BeforeValidator(_gradients_or_name)] = None
    """In place of the run's own: the name of another run, or { k12 = …, k13 = …, k23 = … }."""
    outlier_sigma: Annotated[Number, Field(ge=3)] = 6.0
    """A dwell or swing this many robust standard deviations from its fellows is left out."""
    drive_delay: Number = 0.0
    """By how much the voltages of a tick lag its angles, s. Only balance is sensitive to it."""
    angle_curve: AngleCurve = AngleCurve()

    @property
    def waits_to_settle(self) -> bool:
        """Whether the estimator skips `schedule.settle` at the start of each servo dwell."""
        return self.estimator == "mean"
