"""Whether the torque behaves as gravity does: steady in a dwell, and alike in all of them."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bigg.analysis.checks.common import NEGLIGIBLE, named
from bigg.analysis.diagnostics import Stretches, gravity_torques
from bigg.analysis.physics.noise import kernel_variance_Nm2
from bigg.analysis.reduction.differences import Differences
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Signal
from bigg.core.config import Config
from bigg.core.doubts import Doubt
from bigg.core.methods import method_named

_NOISIER = 5  # Than expected, or than the quiet dwells.
_FALSE_ALARMS = 1e-3
_FEWEST_EACH_SIDE = 2
_NOISE_KEYS = ("angle", "torque", "torque_walk")
_RESTLESS = 3e-4  # Of ΔN. A loop that still rings leaves this much if κ or I are a little off.
_MOVING = 3e-3  # Of ΔN, at the edge of a dwell: then it holds about a tenth of the move.


def scatter(run: RunData, config: Config, signal: Signal) -> Iterator[Doubt]:
    """Doubt differences that scatter far more than `[noise]` predicts."""
    expected_Nm = signal.triples.expected(config)[0]
    is_large = signal.sd_Nm > _NOISIER * expected_Nm + NEGLIGIBLE * abs(signal.value_Nm)
    if is_large and expected_Nm and run.is_described_by(config.noise, *_NOISE_KEYS):
        yield Doubt(
            "excess_scatter",
            f"The {signal.mode} differences scatter {signal.sd_Nm / expected_Nm:.0f} times as much "
            "as the stated noise predicts.",
            "Look for a disturbance in `bigg report`; if the apparatus is always this noisy, "
            "set [noise].",
        )


def step(
    mode: str, numbers: pd.Series, triples: Differences, values_Nm: np.ndarray
) -> Iterator[Doubt]:
    """Doubt a ΔN that is one thing before some dwell, and another after it.

    `values_Nm` are the `triples` of the dwells with these `numbers`. Those that hold the dwell
    in question take no part: the zero may have stepped too, which would pass for scatter.
    """
    found = []
    for dwell, number in enumerate(numbers):
        before = values_Nm[triples.dwells[:, -1] < dwell]
        after = values_Nm[triples.dwells[:, 0] > dwell]
        if min(len(before), len(after)) < _FEWEST_EACH_SIDE:
            continue
        step_Nm, dof = after.mean() - before.mean(), len(before) + len(after) - 2
        squares = len(before) * before.var() + len(after) * after.var()
        # Neighbours share dwells, which makes the variance of a mean up to 8/3 times as large.
        u_Nm = math.sqrt(8 / 3 * squares / dof * (1 / len(before) + 1 / len(after)))
        limit = -stdtrit(dof / 2, _FALSE_ALARMS / math.log(len(values_Nm)) ** 2)
        if abs(step_Nm) > max(limit * u_Nm, 2 * NEGLIGIBLE * abs(values_Nm.mean())):
            found.append((u_Nm / abs(step_Nm), number, step_Nm / values_Nm.mean()))
    if found:
        _, number, size = min(found)
        yield Doubt(
            "torque_step",
            f"The {mode} ΔN is not steady: from about dwell {number} on it differs by "
            f"{size * 1e6:+.0f} ppm.",
            "Find out what changed, and exclude the dwells that it spoilt.",
        )


def within_dwells(run: RunData, config: Config, signal: Signal) -> Iterator[Doubt]:
    """Doubt a torque, by the equation of motion, that is not constant while the masses stand."""
    found = gravity_torques(replace(run, config=config), signal, settle_s=0.0)
    period = config.period_s / found.tick_s
    if len(found.dwells) < 3 or period < 40 or min(map(len, found.torques_Nm)) < period:
        return  # Too few ticks to follow the motion.
    yield from _restless(run, config, signal, found, period)
    # The servo's transient, right after a move, would pass for the move itself.
    for edge in ("end",) if method_named(signal.mode).is_locked else ("start", "end"):
        yield from _moving(signal, found, period, edge)


def _restless(
    run: RunData, config: Config, signal: Signal, found: Stretches, period: float
) -> Iterator[Doubt]:
    window = _hann(period / 3)
    count = max(min(map(len, found.torques_Nm)) // 2 // len(window), 2)  # The later half.
    tails_Nm = np.array([each[-count * len(window) :] for each in found.torques_Nm])
    changes_Nm = np.diff(tails_Nm.reshape(len(tails_Nm), count, -1) @ window)
    sizes_Nm = np.sqrt(np.mean(changes_Nm**2, axis=1))

    if run.is_described_by(config.noise, *_NOISE_KEYS):
        variance_Nm2 = kernel_variance_Nm2(np.r_[window, -window], found.tick_s, config)
        usual_Nm, usual = math.sqrt(variance_Nm2), "the stated noise predicts"
    else:
        # So few changes may all be small by chance; this keeps that from setting the standard.
        usual_Nm, usual = np.quantile(sizes_Nm, 0.25) * (1 + 3 / count), "in the quiet dwells"
    is_restless = sizes_Nm > _NOISIER * usual_Nm + _RESTLESS * abs(signal.value_Nm)
    # One disturbed dwell either is an outlier or does no harm.
    if is_restless.sum() >= max(3, 0.1 * len(sizes_Nm)):
        numbers = signal.dwells["number"].iloc[found.dwells][is_restless]
        yield Doubt(
            "restless_torque",
            f"Within {signal.mode} {named('dwell', numbers)} the torque varies over {_NOISIER} "
            f"times as much as {usual}. A disturbance that lasts can bias G without showing in "
            "its scatter.",
            "Find its cause, and exclude those dwells.",
        )


def _moving(signal: Signal, found: Stretches, period: float, edge: str) -> Iterator[Doubt]:
    window = _hann(period / 8)
    part = slice(len(window)) if edge == "start" else slice(-len(window), None)
    sign = np.sign(signal.dwells["weight"].to_numpy()[found.dwells]) * np.sign(signal.value_Nm)
    losses_Nm = pd.Series(
        -sign * [each[part] @ window - np.mean(each[len(each) // 2 :]) for each in found.torques_Nm]
    )
    # Clocks that drift apart spoil the later dwells, so the two halves are judged as well.
    half = len(losses_Nm) // 2
    for some_Nm in (losses_Nm, losses_Nm[:half], losses_Nm[half:]):
        noise_Nm = -stdtrit(len(some_Nm) - 1, _FALSE_ALARMS / 3) * some_Nm.sem()
        if some_Nm.mean() > max(noise_Nm, _MOVING * abs(signal.value_Nm)):
            yield Doubt(
                "masses_moving",
                f"The masses seem to be moving at the {edge} of the {signal.mode} dwells, which "
                "makes G too low.",
                "Check that dwells and ticks have one clock, and that a dwell lasts only while "
                "the carousel stands.",
            )
            return


def _hann(ticks: float) -> np.ndarray:
    window = np.sin(math.pi * (np.arange(round(ticks)) + 0.5) / round(ticks)) ** 2
    return window / window.sum()
