"""Calibration certificates, and stated correlations between inputs."""

import re
from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime, time
from operator import attrgetter
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, Field, field_validator, model_validator

from bigg.core.config.angle_curve import CorrelationLength
from bigg.core.config.base import NonNegative, Number, Section, flatten
from bigg.core.config.budget import Budget, Identity
from bigg.core.times import parse_time

CALIBRATIONS = {"voltmeter1.calibration": "voltmeter1", "voltmeter2.calibration": "voltmeter2"}
"""Each voltmeter's factor, with the key of [budget] that holds its uncertainty."""
ANGLE_CURVE = "angle_curve"


def _date(given: Any) -> date:
    if isinstance(given, date):
        return given
    typed = parse_time(str(given))
    if day := typed.moment or typed.day:
        return day
    raise ValueError("it should be a date such as 2026-03-02, year first")


Day = Annotated[date | datetime, BeforeValidator(_date)]


def _utc_s(moment: date, time_of_day: time) -> float:
    if not isinstance(moment, datetime):
        moment = datetime.combine(moment, time_of_day)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


class Certificate(Section):
    """A calibration with an identity, dates, and the conditions under which it holds."""

    id: Identity
    """One id is one error, in every campaign that uses it."""
    of: str
    """A key of [budget]; "voltmeter1.calibration" or "voltmeter2.calibration"; "angle_curve"."""
    date: Day
    """Of the calibration. It may have a time of day, in UTC unless it names a zone."""
    valid_until: Day | None = None
    value: Number | None = None
    u: NonNegative | None = None
    dof: Annotated[Number, Field(ge=1)] | None = None
    distribution: Literal["normal", "rectangular"] | None = None
    as_found: Number | None = None
    """If the instrument was adjusted: its value just before. The drift until then ends there."""
    curve: tuple[tuple[Number, Number, NonNegative], ...] | None = None
    """For an angle curve, in place of value and u: rows of reading, error and u, in rad."""
    correlation_length: CorrelationLength | None = None
    """Over which the curve's rows share their uncertainty, rad. Default: the worst case for G."""
    conditions: dict[str, bool | float | str] = Field(default_factory=dict)
    """Settings that a run must have for it to apply."""

    @property
    def date_s(self) -> float:
        return _utc_s(self.date, time.min)

    @property
    def expiry_s(self) -> float:
        return _utc_s(self.valid_until, time.max) if self.valid_until else float("inf")

    @property
    def found(self) -> float:
        """The value before any adjustment."""
        return (self.value or 0.0) if self.as_found is None else self.as_found

    @property
    def source(self) -> str:
        return f"certificate {self.id} of {self.date:%Y-%m-%d}"

    @property
    def subject(self) -> str:
        """`of`, except that a voltmeter's value near 1 is its factor, not its error."""
        is_factor = self.of in CALIBRATIONS.values() and (self.value or 0) > 0.5
        return f"{self.of}.calibration" if is_factor else self.of

    @property
    def key(self) -> str:
        """The key of [budget] that it replaces."""
        return CALIBRATIONS.get(self.of, self.of)

    @field_validator("of")
    @classmethod
    def _known(cls, given: str) -> str:
        key = re.sub(r"[ -]+", "_", given.strip().lower()).removeprefix("budget.")
        key = key.replace("_calibration", ".calibration")
        if key not in (known := [*Budget.model_fields, *CALIBRATIONS, ANGLE_CURVE]):
            raise ValueError(f"it should be one of {', '.join(known)}")
        return key

    @field_validator("conditions", mode="before")
    @classmethod
    def _dotted(cls, given: Any) -> Any:
        """TOML reads an unquoted key such as actuator.frequency as a table in a table."""
        if not isinstance(given, Mapping):
            return given
        return {key.lower(): value for key, value in flatten(given)}

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.expiry_s < self.date_s:
            raise ValueError(f"{self.id} is valid only until before its date; correct one")
        if self.of == ANGLE_CURVE:
            if not self.curve or self.value is not None:
                raise ValueError(f"{self.id} is of an angle curve; give a curve, and no value")
            return self
        if self.value is None or self.u is None or self.curve:
            raise ValueError(f"{self.id} should have a value and a u, and no curve")
        is_factor = self.subject in CALIBRATIONS
        default = getattr(Budget(), self.key)
        for value in (self.value, self.found):
            try:
                type(default)(value=value - is_factor, u=self.u, source="")
            except ValueError:
                meant = "a factor near 1" if is_factor else "an error near 0, as in [budget]"
                raise ValueError(
                    f"{self.id} has {value:g} ± {self.u:g}, but should give {meant}; "
                    "10 ppm is 10e-6"
                ) from None
        return self


class Correlation(Section):
    """The correlation coefficient of two inputs, each named by its id or else as in the budget."""

    a: Identity
    b: Identity
    r: Annotated[Number, Field(ge=-1, le=1)]


def check_certificates(certificates: Sequence[Certificate], settings: type[BaseModel]) -> None:
    """Refuse a condition that is no key of `settings`, and two certificates for one occasion."""
    seen: dict[tuple[str, float, str], str] = {}
    for certificate in certificates:
        id, subject, conditions = certificate.id, certificate.subject, certificate.conditions
        for key in conditions:
            try:
                is_setting = not isinstance(attrgetter(key)(settings()), BaseModel)
            except AttributeError:
                is_setting = False
            if not is_setting:
                raise ValueError(
                    f"{id} has a condition on {key}, which is no setting; `bigg config` lists them"
                )
        occasion = subject, certificate.date_s, str(sorted(conditions.items()))
        if occasion in seen:
            raise ValueError(
                f"{seen[occasion]} and {id} are both of {subject}, on one date and under the same "
                "conditions; keep one, or add times of day"
            )
        seen[occasion] = id
