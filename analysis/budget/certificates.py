"""Which certificates hold for a run, by its date and its settings, and what they then say."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, NamedTuple

from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import Config, revise
from bigg.core.config.budget import Input
from bigg.core.config.certificates import ANGLE_CURVE, CALIBRATIONS, Certificate
from bigg.core.doubts import Doubt, Doubted

CALIBRATION_CONDITIONS = ("actuator.frequency", "burst.aperture")
"""The settings on which a voltmeter's factor depends."""


class Share(NamedTuple):
    """A certificate's part in a run's calibration: 1, or less where two are interpolated."""

    certificate: Certificate
    weight: float
    value: float


@dataclass(frozen=True)
class Calibrations(Doubted):
    """The certificates in use, by what they are of, and the doubts about them."""

    shares: dict[str, tuple[Share, ...]] = field(default_factory=dict)
    doubts: tuple[Doubt, ...] = ()

    def inputs(self, key: str) -> list[tuple[float, Input]]:
        """Return what replaces `key` of [budget], as weights and inputs; nothing if it stands."""
        factors = [each for each in self.shares if CALIBRATIONS.get(each) == key]
        return [
            (
                weight,
                Input(
                    # A factor is in the voltages already, and leaves only its uncertainty.
                    value=0.0 if subject in factors else value,
                    u=each.u or 0.0,
                    dof=each.dof,
                    id=each.id,
                    source=f"certificate {each.id} of {each.date:%Y-%m-%d}",
                ),
            )
            for subject in (key, *factors)
            for each, weight, value in self.shares.get(subject, ())
        ]

    def applied_to(self, config: Config) -> Config:
        """Return `config` with the voltmeters' factors and the angle curve that hold."""
        settings: dict[str, Any] = {
            subject: sum(each.weight * each.value for each in shares)
            for subject, shares in self.shares.items()
            if subject in CALIBRATIONS
        }
        for each, _, _ in self.shares.get(ANGLE_CURVE, ()):
            settings["analysis.angle_curve"] = {
                "file": None,
                "rows": each.curve,
                "correlation_length": each.correlation_length,
                "source": f"certificate {each.id} of {each.date:%Y-%m-%d}",
            }
        return revise(config, settings=settings) if settings else config

    def to_json(self) -> list[dict[str, Any]]:
        return [
            {"id": each.id, "of": subject, "weight": weight}
            | ({} if subject == ANGLE_CURVE else {"value": value, "u": each.u})
            for subject, shares in self.shares.items()
            for each, weight, value in shares
        ]


def calibrations_of(run: RunData, config: Config) -> Calibrations:
    """Return what the certificates in `config` say for the time and the settings of `run`."""
    found = choose(config.certificates, run.config, _span_utc_s(run))
    bare = reused(run.metadata.get("calibrations", ()), found, config, run.config)
    return Calibrations(found.shares, (*found.doubts, *bare))


def choose(
    certificates: Sequence[Certificate], taken_with: Config, span_s: tuple[float, float] | None
) -> Calibrations:
    """Choose among `certificates` for data taken with those settings, in that span of UTC."""
    by_subject = defaultdict(list)
    for each in sorted(certificates, key=lambda each: each.date_s):
        by_subject[each.subject].append(each)
    shares = {}
    warnings: list[str] = []
    for subject, given in by_subject.items():
        if applying := [each for each in given if not _unmet(each.conditions, taken_with)]:
            shares[subject] = _by_date(applying, span_s)
            warnings += _date_warnings(applying, shares[subject], span_s)
            warnings += _switch_warnings(shares[subject], taken_with)
        else:
            warnings += [
                f"Certificate {each.id} does not apply, and is not used: it holds for "
                f"{_unmet(each.conditions, taken_with)}. Calibrate {subject} for these settings."
                for each in given
            ]
    return Calibrations(shares, (*warnings, *_corrected_twice(shares)))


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


def reused(
    uses: Iterable[dict[str, Any]], chosen: Calibrations, config: Config, taken_with: Config
) -> Iterator[str]:
    """Yield a warning for each bare factor in use that was first used under other conditions."""
    for use in uses:
        is_in_use = use["of"] not in chosen.shares and config.setting(use["of"]) == use["value"]
        if is_in_use and (unmet := _unmet(use["conditions"], taken_with)):
            yield (
                f"{use['of']} = {use['value']} was first used with {unmet}. A factor holds for "
                "one frequency and aperture; measure it again, and give each a certificate."
            )


def _by_date(series: list[Certificate], span_s: tuple[float, float] | None) -> tuple[Share, ...]:
    """Interpolate to the middle of the run between the certificates on either side of it."""
    middle_s = sum(span_s) / 2 if span_s else math.inf
    before = [each for each in series if each.date_s <= middle_s][-1:]
    after = [each for each in series if each.date_s > middle_s][:1]
    if not after or (before and before[0].of == ANGLE_CURVE):
        return (Share(before[0], 1.0, before[0].value or 0.0),)
    later = after[0]
    as_found = (later.value or 0.0) if later.as_found is None else later.as_found
    if not before:
        return (Share(later, 1.0, as_found),)
    earlier = before[0]
    weight = (middle_s - earlier.date_s) / (later.date_s - earlier.date_s)
    return Share(earlier, 1 - weight, earlier.value or 0.0), Share(later, weight, as_found)


def _date_warnings(
    series: list[Certificate], shares: tuple[Share, ...], span_s: tuple[float, float] | None
) -> Iterator[str]:
    first = shares[0].certificate
    if span_s is None:
        yield (
            f"The data have no date, so the latest certificate of {first.subject}, {first.id}, is "
            "used and may not hold; add a column utc_s to the environment."
        )
        return
    start_s, end_s = span_s
    if start_s < series[0].date_s:
        yield (
            f"Certificate {series[0].id} dates from {_day(series[0].date_s)}, after the run's "
            f"start on {_day(start_s)}; it is used for want of an earlier one."
        )
    # One that lapses during the run does no harm if the next has begun by then.
    lapse_s = first.expiry_s
    if lapse_s < end_s and not any(each.date_s <= lapse_s < each.expiry_s for each in series):
        yield (
            f"Certificate {first.id} expired on {_day(lapse_s)}, before the run's end on "
            f"{_day(end_s)}; it is used all the same. Calibrate {first.subject} again."
        )
    for each in series:
        if each.as_found is not None and start_s < each.date_s < end_s:
            yield (
                f"Certificate {each.id} says that the instrument was adjusted during this run, "
                "which has one calibration throughout; leave out the dwells on one side."
            )


def _switch_warnings(shares: tuple[Share, ...], taken_with: Config) -> Iterator[str]:
    for each, _, _ in shares:
        for switch in taken_with.switches:
            if switch.key in each.conditions:
                yield (
                    f"Certificate {each.id} holds for {switch.key} = "
                    f"{_shown(taken_with.setting(switch.key))}, but the run switches between "
                    f"{' and '.join(map(_shown, switch.values))}; it is used for both."
                )


def _corrected_twice(shares: dict[str, tuple[Share, ...]]) -> Iterator[str]:
    for factor, error in CALIBRATIONS.items():
        if factor in shares and any(each.value for each in shares.get(error, ())):
            yield (
                f"Certificate {shares[factor][0].certificate.id} gives {error} a factor, and "
                f"{shares[error][0].certificate.id} an error. Both are applied, which may correct "
                "it twice; write all its certificates in one of the two forms."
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


def _span_utc_s(run: RunData) -> tuple[float, float] | None:
    if "utc_s" in run.environment and len(utc_s := run.environment["utc_s"].dropna()):
        return float(utc_s.min()), float(utc_s.max())
    if "time" in run.metadata and run.metadata.get("bench") != "outside":
        return run.metadata["time"], run.metadata["time"] + float(run.dwells["end_s"].max())
    return None
