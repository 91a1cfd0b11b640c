"""The schedule that gives G the least uncertainty in a given time."""

import itertools
import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from bigg.analysis.forecast.uncertainty import expected_signals
from bigg.core.config import Config, revise
from bigg.core.errors import InputError
from bigg.core.methods import needs_gradients
from bigg.core.rules import check_bench
from bigg.core.schedule import block_s, check_campaign, remaining_steps

LONGEST_INTERVAL_S = 20 * 3600
FEWEST_SWINGS = 3  # It takes three to tell which one is the outlier.
SHORTEST_STAY_PERIODS = 2  # What it takes to fit a transient, or a free swing.

_LONGEST_SEARCH_S = 12 * 86400  # Beyond this, the best schedule no longer changes.
_DWELL_STEP_S = 10.0


class _Point(NamedTuple):
    dwell_steps: int
    swings: int
    swings_12: int
    intervals: int
    """From the first gradient block to the last."""


def optimize(config: Config, mode: str, duration_s: float) -> Config:
    """Return `config` with the dwell, swings, gradient interval and estimator that are best.

    The estimator is always balance, which uses all the data that mean does, and more.

    Parameters
    ----------
    config
        From `load_config`. Its [noise] table says what noise to expect.
    mode
        "servo", "cavendish" or "both".
    duration_s
        Of the whole campaign, gradient blocks included.

    Examples
    --------
    >>> from bigg import load_config
    >>> optimize(load_config(), "cavendish", 86400).schedule.dwell < 1800  # In seconds.
    True
    """
    check_bench(config)
    config = revise(config, settings={"analysis.estimator": "balance"})
    searched_s = min(duration_s, _LONGEST_SEARCH_S)
    shortest_s = config.schedule.move + SHORTEST_STAY_PERIODS * config.period_s
    least = _Point(math.ceil(shortest_s / _DWELL_STEP_S), FEWEST_SWINGS, FEWEST_SWINGS, 1)

    @cache
    def variance(point: _Point) -> float:
        try:
            return _variance(_scheduled(config, mode, searched_s, point), mode, searched_s)
        except InputError:
            return math.inf

    per_swing_s = block_s(config, (0, 1, 1)) - block_s(config, (0, 0, 0))
    fewest = math.ceil(searched_s / LONGEST_INTERVAL_S)
    starts = [
        least._replace(
            swings=max(round(share * searched_s / (n + 1) / per_swing_s), least.swings), intervals=n
        )
        for n, share in itertools.product((1, fewest + 1, 2 * fewest + 1), (0, 0.3, 0.6))
    ]
    best = _descend(variance, min(starts, key=variance), least)
    if variance(best) == math.inf:  # Then the leanest schedule's refusal says why.
        leanest = _scheduled(config, mode, LONGEST_INTERVAL_S / 2, least)
        _variance(leanest, mode, duration_s)
        return leanest
    return _scheduled(config, mode, searched_s, best)


def _scheduled(config: Config, mode: str, duration_s: float, point: _Point) -> Config:
    # balance ignores settle. It is stated all the same, for whoever compares with mean later.
    chosen = {"dwell": point.dwell_steps * _DWELL_STEP_S, "settle": config.schedule.settle}
    if needs_gradients(mode):
        one_block_s = block_s(config, (point.swings_12, point.swings, point.swings))
        minutes = math.ceil(max(duration_s - one_block_s, 1) / point.intervals / 60)
        chosen |= {"swings": point.swings, "swings_12": point.swings_12}
        chosen["gradient_interval"] = min(60.0 * minutes, LONGEST_INTERVAL_S)
    return revise(config, settings={f"schedule.{key}": value for key, value in chosen.items()})


def _variance(config: Config, mode: str, duration_s: float) -> float:
    """Return the statistical variance of ΔN, summed over the methods."""
    check_campaign(config, mode, duration_s)
    if needs_gradients(mode):
        # A block that falls due just before the closing one is put off; allow for the worst.
        schedule = config.schedule
        worst_s = schedule.gradient_interval + block_s(config) + 7 * schedule.dwell
        if min(worst_s, duration_s) > LONGEST_INTERVAL_S:
            raise InputError(
                "No schedule keeps the gradient blocks within 20 h of each other; "
                "check pendulum.frequency, swing.periods and schedule.move."
            )
    signals = expected_signals(config, tuple(remaining_steps(config, mode, duration_s)))
    return sum(
        each.u_torque_Nm**2 + each.u_gradients_Nm**2 + each.u_period_Nm**2
        for each in signals.values()
    )


def _descend(cost: Callable[[_Point], float], point: _Point, least: _Point) -> _Point:
    """Walk downhill in whole numbers, with ever shorter strides."""
    # The last direction trades the number of blocks against their length.
    directions = [*np.eye(4), np.array([0, -1, -1, 1])]
    for stride in (0.5, 0.2, 0.05):
        before = None
        while point != before:
            before = point
            for direction, sign in itertools.product(directions, (1, -1)):
                step = sign * direction * np.ceil(stride * np.array(point))
                trial = _Point(*np.maximum(point + step, least).astype(int).tolist())
                if cost(trial) < cost(point) * (1 - 1e-3):
                    point = trial
    return point
