"""The schedule that gives G the least uncertainty in a given time."""

import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from bigg.analysis.forecast.uncertainty import Forecast, expected_signals, expected_steps, forecast
from bigg.analysis.reduction.estimators import ESTIMATORS
from bigg.analysis.reduction.settling import CORRECTION, settling_s
from bigg.analysis.reduction.signal import Signal
from bigg.core.config import Config, revise
from bigg.core.errors import InputError
from bigg.core.methods import needs_gradients, uses_servo
from bigg.core.rules import check_bench
from bigg.core.schedule import block_s, check_campaign

FEWEST_SWINGS = 3  # It takes three to tell which one is the outlier.
SHORTEST_STAY_PERIODS = 2  # What it takes to fit a transient, or a free swing.

_SEARCHED_INTERVALS = 4  # In a longer campaign, the best schedule hardly changes.
_STEPS_A_PERIOD = 12
_SCANNED_PERIODS = (0, 1, 2.5, 5, 10, 25)  # Added to the shortest dwell.


class _Point(NamedTuple):
    dwell_steps: int
    """Beyond the shortest dwell, from 1."""
    swings: int
    swings_12: int
    intervals: int
    """From the first gradient block to the last."""


_LEAST = _Point(1, FEWEST_SWINGS, FEWEST_SWINGS, 1)
# The last direction trades the number of blocks against their length.
_DIRECTIONS = np.vstack([np.eye(4), [0, -1, -1, 1]])


def optimize(config: Config, mode: str, duration_s: float) -> Config:
    """Return `config` with the estimator, dwell, swings and gradient interval that are best.

    If the search finds nothing better than the given schedule, that comes back.

    Parameters
    ----------
    config
        From `load_config`. Its [noise] table says what noise to expect.
    mode
        "servo", "cavendish", "both" or "time_of_swing".
    duration_s
        Of the whole campaign, gradient blocks included.

    Examples
    --------
    >>> from bigg import load_config
    >>> optimize(load_config(), "cavendish", 86400).schedule.dwell < 1800  # In seconds.
    True
    """
    check_bench(config)
    given = None
    with suppress(InputError):  # The given schedule need not fit the duration.
        given = forecast(config, mode, duration_s)
    try:
        found = forecast(_search(config, mode, duration_s), mode, duration_s)
    except InputError:
        if given is None:
            raise
        return config
    return found.config if given is None or _is_no_worse(found, given) else config


def _is_no_worse(found: Forecast, given: Forecast) -> bool:
    """A mean that starts too early has a small u_a, and pays for it in the line `settling`."""
    new, old = (
        math.hypot(x.u_a_relative, *(y.u_relative for y in x.budget if y.name == "settling"))
        for x in (found, given)
    )
    return new <= old and found.u_relative <= given.u_relative


def _search(config: Config, mode: str, duration_s: float) -> Config:
    """Scan the dwell with each estimator, since the cost has several valleys, and then descend."""
    longest_s = _longest_interval_s(config)
    searched_s = min(duration_s, _SEARCHED_INTERVALS * longest_s)
    bases = {name: _with_estimator(config, mode, name) for name in ESTIMATORS}

    def scheduled(estimator: str, point: _Point) -> Config:
        return _scheduled(bases[estimator], mode, searched_s, point)

    @cache
    def cost(estimator: str, point: _Point) -> float:
        try:
            return _variance(scheduled(estimator, point), mode, searched_s, longest_s)
        except InputError:
            return math.inf

    per_swing_s = block_s(config, (0, 1, 1)) - block_s(config, (0, 0, 0))
    fewest = math.ceil(searched_s / longest_s)
    blocks = []
    for intervals, share in itertools.product((1, fewest + 1, 2 * fewest + 1), (0, 0.3)):
        swings = round(share * searched_s / (intervals + 1) / per_swing_s)
        blocks.append(_LEAST._replace(swings=max(swings, FEWEST_SWINGS), intervals=intervals))
    start = min(blocks, key=partial(cost, "balance")) if needs_gradients(mode) else _LEAST
    scan = [start._replace(dwell_steps=1 + round(x * _STEPS_A_PERIOD)) for x in _SCANNED_PERIODS]
    estimator, start = min(itertools.product(bases, scan), key=lambda pair: cost(*pair))
    if cost(estimator, start) == math.inf:  # Then the leanest schedule's refusal says why.
        leanest = _scheduled(bases["balance"], mode, longest_s / 2, _LEAST)
        _variance(leanest, mode, duration_s, longest_s)
        return leanest
    directions = _DIRECTIONS if needs_gradients(mode) else _DIRECTIONS[:1]
    return scheduled(estimator, _descend(partial(cost, estimator), start, directions))


def _longest_interval_s(config: Config) -> float:
    """The forecast knows only a linear drift of the gradients, so the user sets this limit."""
    return max(config.schedule.gradient_interval, Config().schedule.gradient_interval)


def _with_estimator(config: Config, mode: str, name: str) -> Config:
    """The mean waits as long as the loop needs. balance keeps settle, for a later comparison."""
    config = revise(config, settings={"analysis.estimator": name})
    if not (uses_servo(mode) and config.analysis.waits_to_settle):
        return config
    return revise(config, settings={"schedule.settle": settling_s(config)})


def _scheduled(config: Config, mode: str, duration_s: float, point: _Point) -> Config:
    schedule, step_s = config.schedule, max(round(config.period_s / _STEPS_A_PERIOD), 1)
    skipped_s = schedule.settle if uses_servo(mode) and config.analysis.waits_to_settle else 0.0
    shortest_s = schedule.move + skipped_s + SHORTEST_STAY_PERIODS * config.period_s
    dwell_s = step_s * (shortest_s // step_s + point.dwell_steps)
    chosen = {"dwell": dwell_s, "settle": schedule.settle}
    if needs_gradients(mode):
        one_block_s = block_s(config, (point.swings_12, point.swings, point.swings))
        minutes = math.ceil(max(duration_s - one_block_s, 1) / point.intervals / 60)
        chosen |= {"swings": point.swings, "swings_12": point.swings_12}
        chosen["gradient_interval"] = min(60.0 * minutes, _longest_interval_s(config))
    return revise(config, settings={f"schedule.{key}": value for key, value in chosen.items()})


def _variance(config: Config, mode: str, duration_s: float, longest_s: float) -> float:
    """Return the variance of ΔN that the schedule decides, summed over the methods."""
    check_campaign(config, mode, duration_s)
    if needs_gradients(mode):
        # A block that falls due just before the closing one is put off; allow for the worst.
        schedule = config.schedule
        worst_s = schedule.gradient_interval + block_s(config) + 7 * schedule.dwell
        if min(worst_s, duration_s) > longest_s:
            raise InputError(
                f"No schedule keeps the gradient blocks within {longest_s / 3600:g} h of each "
                "other; raise schedule.gradient_interval, or check pendulum.frequency, "
                "swing.periods and schedule.move."
            )
    signals = expected_signals(config, expected_steps(config, mode, duration_s))
    return sum(_variance_Nm2(signal, config) for signal in signals.values())


def _variance_Nm2(signal: Signal, config: Config) -> float:
    """Besides the noise, a transient that is not fitted brings in errors of the budget."""
    budget, count = config.budget, len(signal.differences)
    parts_Nm = [signal.u_gradients_Nm, signal.u_period_Nm]
    parts_Nm.append(signal.u_torque_Nm * math.sqrt(1 + 4 / count))  # Student's, for count / 2.
    if signal.electric_Nm:
        parts_Nm.append(signal.electric_Nm * signal.settling_error * CORRECTION.u)
        parts_Nm.append(signal.spring_Nm * 2 * budget.frequency.u)
        parts_Nm.append(signal.per_delay_Nm_s * budget.drive_delay.u)
    return math.hypot(*parts_Nm) ** 2


def _descend(cost: Callable[[_Point], float], point: _Point, directions: np.ndarray) -> _Point:
    """Walk downhill in whole numbers, with ever shorter strides."""
    for stride in (0.5, 0.2, 0.05):
        before = None
        while point != before:
            before = point
            for direction, sign in itertools.product(directions, (1, -1)):
                step = sign * direction * np.ceil(stride * np.array(point))
                trial = _Point(*np.maximum(point + step, _LEAST).astype(int).tolist())
                if cost(trial) < cost(point) * (1 - 1e-3):
                    point = trial
    return point
