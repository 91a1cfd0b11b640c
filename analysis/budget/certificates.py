"""Which certificates hold for a run, by its date and its settings, and what they then say."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import chain
from operator import attrgetter
from typing import Any, NamedTuple

from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import Config, revise
from bigg.core.config.budget import Budget, Input
from bigg.core.config.certificates import ANGLE_CURVE, CALIBRATIONS, Certificate
from bigg.core.doubts import Doubt, Doubted
from bigg.core.errors import InputError
from bigg.core.times import DAY_S

CALIBRATION_CONDITIONS = ("actuator.frequency", "burst.aperture")
"""The settings on which a voltmeter's factor depends."""

Span = tuple[float, float]


class Share(NamedTuple):
    """A certificate's part in a run's calibration: 1, or less where two are interpolated."""

    certificate: Certificate
    weight: float
    value: float

    @property
    def entry(self) -> Input:
        """As an input of the budget. A factor is in the voltages already, and leaves only its u."""
        one = self.certificate
        value = 0.0 if one.subject in CALIBRATIONS else self.value
        alike = one.model_dump(include={"dof", "distribution", "id"})
        return Input(value=value, u=one.u or 0.0, source=one.source, **alike)


@dataclass(frozen=True)
class Calibrations(Doubted):
    """The certificates in use, by what they are of, and the doubts about them."""

    shares: dict[str, tuple[Share, ...]] = field(default_factory=dict)
    doubts: tuple[Doubt, ...] = ()
    misfits: dict[str, float] = field(default_factory=dict)
    """By how much each key of [budget] may be off, because its calibration does not fit the run."""

    def inputs(self, key: str) -> list[tuple[float, Input]]:
        """Return what replaces `key` of [budget], as weights and inputs; nothing if it stands."""
        shares = chain.from_iterable(self.shares.values())
        return [(share.weight, share.entry) for share in shares if share.certificate.key == key]

    def applied_to(self, config: Config) -> Config:
        """Return `config` with what the certificates put in the place of its own figures."""
        settings: dict[str, Any] = {}
        for subject, shares in self.shares.items():
            first = shares[0].certificate
            if subject == ANGLE_CURVE:
                curve = {"rows": first.curve, "correlation_length": first.correlation_length}
                settings["analysis.angle_curve"] = {"file": None, **curve, "source": first.source}
                continue
            if subject in CALIBRATIONS:
                settings[subject] = sum(share.weight * share.value for share in shares)
            settings[f"budget.{first.key}"] = _interpolated(self.inputs(first.key))
        return revise(config, settings=settings) if settings else config

    def to_json(self) -> list[dict[str, Any]]:
        return [
            {"id": certificate.id, "of": subject, "weight": weight}
            | ({} if subject == ANGLE_CURVE else {"value": value, "u": certificate.u})
            for subject, shares in self.shares.items()
            for certificate, weight, value in shares
        ]


def calibrations_of(run: RunData, config: Config) -> Calibrations:
    """Return what the certificates in `config` say for the time and the settings of `run`."""
    uses = run.metadata.get("calibrations", ())
    return calibrations_for(config, run.config, _span_utc_s(run), uses)


def as_certified(run: RunData, config: Config) -> Config:
    """Return `config` with the figures that are really used for `run`."""
    return _choose(config, run.config, _span_utc_s(run)).applied_to(config)


def calibrations_for(
    config: Config, taken_with: Config, span_s: Span | None, uses: Iterable[dict[str, Any]] = ()
) -> Calibrations:
    """Return the calibrations in `config` for data taken with those settings, in that span of UTC.

    `uses` are from `first_uses`. A voltmeter that would be corrected twice is refused.
    """
    chosen = _choose(config, taken_with, span_s)
    _refuse_two_corrections(chosen.applied_to(config))
    doubts, misfits = list(chosen.doubts), dict(chosen.misfits)
    for use in uses:
        factor, value, first = use["of"], use["value"], use["conditions"]
        is_in_use = factor not in chosen.shares and config.setting(factor) == value
        if is_in_use and (unmet := _unmet(first, taken_with)):
            text = (
                f"{factor} = {value} was first used with {unmet}. A factor holds for one "
                "frequency and aperture."
            )
            advice = "Measure it again, and give each a certificate."
            doubts.append(Doubt("factor_reused", text, advice))
            # A factor's excess over 1 grows as the square of the frequency.
            ratio = taken_with.actuator.frequency / first["actuator.frequency"]
            misfits[CALIBRATIONS[factor]] = abs(value - 1) * max(ratio**2 - 1, 1)
    return Calibrations(chosen.shares, tuple(doubts), misfits)


def first_uses(config: Config, earlier: Iterator[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return each bare voltmeter factor with the conditions under which it was first used.

    `earlier` yields the start documents of the store, oldest first.
    """
    own = {key: config.setting(key) for key in CALIBRATION_CONDITIONS}
    bare = {(key, value) for key in CALIBRATIONS if (value := config.setting(key)) is not None}
    known: dict[tuple[str, float], dict[str, Any]] = {}
    for start in earlier if bare else ():
        for use in start.get("calibrations", ()):
            known.setdefault((use["of"], use["value"]), use["conditions"])
    return [{"of": of, "value": x, "conditions": known.get((of, x), own)} for of, x in sorted(bare)]


def _choose(config: Config, taken_with: Config, span_s: Span | None) -> Calibrations:
    """Choose among the certificates for data taken with those settings, in that span of UTC."""
    by_subject = defaultdict(list)
    for certificate in sorted(config.certificates, key=attrgetter("date_s")):
        by_subject[certificate.subject].append(certificate)
    shares, misfits = {}, {}
    doubts: list[Doubt] = []
    for subject, given in by_subject.items():
        if applying := [one for one in given if not _unmet(one.conditions, taken_with)]:
            shares[subject] = _by_date(applying, span_s)
            misfits[given[0].key] = math.hypot(_misfit(applying, span_s), _drift(applying, span_s))
            doubts += _date_doubts(applying, shares[subject][0].certificate, span_s)
            doubts += _switch_doubts(shares[subject], taken_with)
            continue
        if subject in Budget.model_fields and config.setting(f"budget.{subject}").is_placeholder:
            misfits[subject] = max(math.hypot(one.value or 0.0, one.u or 0.0) for one in given)
        for one in given:
            unmet = _unmet(one.conditions, taken_with)
            text = f"Certificate {one.id} does not apply, and is not used: it holds for {unmet}."
            advice = f"Calibrate {subject} for these settings."
            doubts.append(Doubt("certificate_unused", text, advice))
    return Calibrations(shares, tuple(doubts), misfits)


def _interpolated(shares: list[tuple[float, Input]]) -> dict[str, Any]:
    """Return one entry of [budget] that shows what these inputs give together."""
    if len(shares) == 1:
        return dict(shares[0][1])
    return {
        "value": sum(weight * entry.value for weight, entry in shares),
        "u": math.hypot(*(weight * entry.u for weight, entry in shares)),
        "dof": None,
        "id": None,
        "source": "; ".join(entry.source for _, entry in shares),
    }


def _refuse_two_corrections(used: Config) -> None:
    for factor, meter in CALIBRATIONS.items():
        error = used.setting(f"budget.{meter}")
        if used.setting(factor) is not None and error.value:
            raise InputError(
                f"{meter} would be corrected twice: by {factor} = {used.setting(factor):.9g}, and "
                f"for an error of {error.value:g} (source: {error.source}). State its calibration "
                f'once, as a factor: a certificate with of = "{factor}" replaces a bare one.'
            )


def _by_date(series: list[Certificate], span_s: Span | None) -> tuple[Share, ...]:
    """Interpolate to the middle of the run between the certificates on either side of it."""
    middle_s = sum(span_s) / 2 if span_s else math.inf
    before = [one for one in series if one.date_s <= middle_s][-1:]
    after = [one for one in series if one.date_s > middle_s][:1]
    if not after or (before and before[0].of == ANGLE_CURVE):
        return (Share(before[0], 1.0, before[0].value or 0.0),)
    later = after[0]
    if not before:
        return (Share(later, 1.0, later.found),)
    earlier = before[0]
    weight = (middle_s - earlier.date_s) / (later.date_s - earlier.date_s)
    return Share(earlier, 1 - weight, earlier.value or 0.0), Share(later, weight, later.found)


def _misfit(series: list[Certificate], span_s: Span | None) -> float:
    """Return the range of the values that may hold in a run with no date, or with an adjustment."""
    if span_s is not None:
        series = [one for one in series if _is_adjusted_within(one, span_s)]
    values = [x for one in series for x in (one.value, one.as_found) if x is not None]
    return max(values) - min(values) if values else 0.0


def _drift(series: list[Certificate], span_s: Span | None) -> float:
    """Return how far the instrument may have drifted since its last certificate expired.

    The rate is that certificate's u over its validity, or the one seen before it if that is more.
    """
    last = series[-1]
    if span_s is None or (overdue_s := span_s[1] - last.expiry_s) <= 0:
        return 0.0
    rate = (last.u or 0.0) / max(last.expiry_s - last.date_s, DAY_S)
    for earlier in series[-2:-1]:
        change = last.found - (earlier.value or 0.0)
        rate = max(rate, abs(change) / max(last.date_s - earlier.date_s, DAY_S))
    return rate * overdue_s


def _is_adjusted_within(certificate: Certificate, span_s: Span) -> bool:
    return certificate.as_found is not None and span_s[0] < certificate.date_s < span_s[1]


def _date_doubts(
    series: list[Certificate], first: Certificate, span_s: Span | None
) -> Iterator[Doubt]:
    if span_s is None:
        yield Doubt(
            "undated_data",
            f"The data have no date, so the latest certificate of {first.subject}, {first.id}, is "
            "used and may not hold.",
            "Add a column utc_s to the environment.",
        )
        return
    start_s, end_s = span_s
    if start_s < series[0].date_s:
        yield Doubt(
            "certificate_late",
            f"Certificate {series[0].id} dates from {_day(series[0].date_s)}, after the run's "
            f"start on {_day(start_s)}; it is used for want of an earlier one.",
        )
    # One that lapses during the run does no harm if the next has begun by then.
    lapse_s = first.expiry_s
    if lapse_s < end_s and not any(one.date_s <= lapse_s < one.expiry_s for one in series):
        yield Doubt(
            "certificate_expired",
            f"Certificate {first.id} expired on {_day(lapse_s)}, before the run's end on "
            f"{_day(end_s)}; it is used all the same.",
            f"Calibrate {first.subject} again.",
        )
    for certificate in series:
        if _is_adjusted_within(certificate, span_s):
            yield Doubt(
                "adjusted_in_run",
                f"Certificate {certificate.id} says that the instrument was adjusted during this "
                "run, which has one calibration throughout.",
                "Leave out the dwells on one side.",
            )


def _switch_doubts(shares: tuple[Share, ...], taken_with: Config) -> Iterator[Doubt]:
    for certificate, _, _ in shares:
        for switch in taken_with.switches:
            if switch.key in certificate.conditions:
                yield Doubt(
                    "certificate_switched",
                    f"Certificate {certificate.id} holds for {switch.key} = "
                    f"{_shown(taken_with.setting(switch.key))}, but the run switches between "
                    f"{' and '.join(map(_shown, switch.values))}; it is used for both.",
                )


def _unmet(conditions: dict[str, Any], config: Config) -> str:
    """Return the conditions that `config` does not meet, with both values; or else nothing."""
    wanted = revise(config, settings=conditions) if conditions else config
    return "; ".join(
        f"{key} = {_shown(wanted.setting(key))}, but the run has {_shown(config.setting(key))}"
        for key in conditions
        if _shown(wanted.setting(key)) != _shown(config.setting(key))
    )


def _shown(value: Any) -> str:
    return f"{value:.9g}" if isinstance(value, float) else str(value)


def _day(utc_s: float) -> str:
    return f"{datetime.fromtimestamp(utc_s, UTC):%Y-%m-%d}"


def _span_utc_s(run: RunData) -> Span | None:
    if "utc_s" in run.environment and len(utc_s := run.environment["utc_s"].dropna()):
        return float(utc_s.min()), float(utc_s.max())
    if "time" in run.metadata and run.bench != "outside":
        return run.metadata["time"], run.metadata["time"] + float(run.dwells["end_s"].max())
    return None
