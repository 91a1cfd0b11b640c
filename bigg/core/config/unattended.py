"""What a run watches, and what it does about trouble."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, PlainSerializer, model_validator

from bigg.core.config.base import Count, Duration, Interval, Positive, Section
from bigg.core.text import MASK, masked


def _is_address(text: str) -> str:
    if text.endswith(f"://{MASK}"):
        raise ValueError("that is how `bigg config` hides an address; put the real one back")
    if "://" not in text:
        raise ValueError("it should be a URL, such as mailto://… or https://…")
    return text.strip()


def _is_web_address(text: str) -> str:
    if not text.lower().startswith(("http://", "https://")):
        raise ValueError("it should begin with https:// or http://")
    return text


Secret = Annotated[str, AfterValidator(_is_address), PlainSerializer(masked, when_used="json")]
WebSecret = Annotated[Secret, AfterValidator(_is_web_address)]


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
    max_phase_change: Positive = 0.05
    """If α moves by more within a dwell, the generators have lost their lock, rad."""
    grace: Duration = 90.0
    """A silent voltmeter, generator, relay card or carousel is waited for this long, locked, s."""
    patience: Interval = 900.0
    """An instrument that stays faulty for this long parks the bench and ends the run, s."""
    suspension: Interval = 43200.0
    """The same for a lost beam, a full disk, or a temperature or pressure out of range, s."""
    attempts: Count = 10
    """So many failures in a row of one dwell or swing end the run too."""
    prove_ground: bool = True
    """Before a pair's first swing, lift the third electrode's ground to see that it was there."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.min_temperature >= self.max_temperature:
            raise ValueError("min_temperature must lie below max_temperature, both in kelvin")
        return self


class Supervisor(Section):
    """What --supervise does about a worker that dies or hangs."""

    silence: Annotated[Interval, Field(ge=2)] = 300.0
    """A worker that shows no sign of work for this long is killed as hung, s."""
    backoff: Interval = 5.0
    """The wait before a restart, s. It doubles with each in a row, up to 64 times."""
    restarts: Count = 8
    """After so many restarts in a row with no new dwell or swing, the supervisor gives up."""


class Alerts(Section):
    """Whom to tell. Never recorded with a run, because the addresses hold tokens."""

    urls: tuple[Secret, ...] = Field(default=(), repr=False)
    """apprise URLs: mail, chat or webhook. Printed with all but the scheme hidden."""
    summary: Interval = 86400.0
    """Between summaries of a campaign, s."""
    heartbeat: WebSecret | None = Field(default=None, repr=False)
    """A URL that is fetched while a campaign is at work, for a service that notices silence."""
    heartbeat_interval: Interval = 300.0
    """Between heartbeats, s."""

    @property
    def is_set(self) -> bool:
        return bool(self.urls or self.heartbeat)
