"""What a run watches, and what it does about trouble."""

from bigg.core.config.base import Interval, Section


class Watch(Section):
    """What a run watches."""

    interval: Interval = 30.0
    """From one look at the lock, the temperatures and the pressure to the next, s."""


class Alerts(Section):
    """Whom to tell. Never recorded with a run, because the addresses hold tokens."""
