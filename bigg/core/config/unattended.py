"""What a run watches, and what it does about trouble."""

from bigg.core.config.base import Count, Interval, Positive, Section


class Watch(Section):
    """What a run watches, and how long it puts up with trouble."""

    interval: Interval | None = None
    """Between looks at the lock, temperatures and pressure, s. Default: 15, on the twin 300."""
    min_temperature: Positive = 288.15
    """Below this on any thermometer, the plan is suspended, K."""
    max_temperature: Positive = 298.15
    """Above this likewise, K."""
    max_pressure: Positive = 0.1
    """Above this likewise, Pa."""
    patience: Interval = 900.0
    """An instrument that stays faulty for this long parks the bench and ends the run, s."""
    suspension: Interval = 43200.0
    """The same for a lost beam, a full disk, or a temperature or pressure out of range, s."""
    attempts: Count = 10
    """So many failures in a row of one dwell or swing end the run too."""


class Alerts(Section):
    """Whom to tell. Never recorded with a run, because the addresses hold tokens."""
