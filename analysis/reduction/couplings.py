"""How the torque and the gradients follow channels of the environment."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bigg.analysis.fits.linear import least_squares, white_covariance
from bigg.analysis.reduction.channels import Channel, channels_of
from bigg.analysis.reduction.differences import Differences
from bigg.analysis.reduction.gradients import MAIN_PAIRS
from bigg.analysis.reduction.regression import DRIFT, MASSES, Regression, Regressor
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Coupling, Estimate, Signal
from bigg.core.config import Config
from bigg.core.config.effects import LabEffect
from bigg.core.doubts import Doubt

_ALIKE = 0.95  # Coefficients more correlated than this are doubted.
_FEWEST_SWINGS = 12
_SIGNIFICANT = 4.0
_STUCK = 12  # Dwells. A modulated device changes at least twice in as many.
_CLEAR = 10.0  # A channel's variance among the swings must be this many times its noise.


def effects_on(config: Config, mode: str) -> list[LabEffect]:
    """Return the [[effects]] on a method, but for couplings and laws that are measured afresh."""
    laws = [each.key for each in config.switches if each.power is not None]
    return [
        each
        for each in config.effects
        if mode in each.modes
        and not (each.coefficient and each.channel in config.analysis.against)
        and each.setting not in laws
    ]


def modulated(
    run: RunData, config: Config, dwells: pd.DataFrame, differences: Differences
) -> Iterator[str]:
    """Yield the channels that no effect covers, and that mostly keep a pattern of their own.

    One that follows the masses may only repeat the angle, and would explain gravity away.
    """
    known = [each.channel for each in config.effects if each.coefficient]
    for name in channels_of(run):
        changes = differences.of(Channel.of(run, name).in_dwells(dwells).values)
        if name not in known and changes.std() > abs(changes.mean()):
            yield name


def coupling(
    name: str, sensor: Regressor, fit: Regression, differences: Differences, left_Nm: np.ndarray
) -> Coupling:
    """Return a channel's coupling. `left_Nm` is what the fit leaves of each difference."""
    value, u = fit.coefficient(name)
    swing = differences.of(sensor.values)
    swing -= swing.mean()
    torque_Nm = left_Nm - left_Nm.mean() + np.nan_to_num(value) * swing
    points = pd.DataFrame({"channel": swing, "torque_Nm": torque_Nm})
    if name in fit.inseparable.values():  # Its coefficient holds the other's too.
        value = u = math.nan
    return Coupling(value, u, fit.dof, points)


def doubts(name: str, sensor: Regressor, fit: Regression, found: Coupling) -> Iterator[Doubt]:
    """Yield a doubt for each reason not to trust a channel's coupling."""
    advice = "To measure it, modulate it by a pattern of its own: `bigg run --vary`."
    if (other := fit.inseparable.get(name)) in (MASSES, DRIFT):
        yield Doubt(
            "inseparable_channel",
            f"The channel {name} cannot be told apart from {other}, so its coupling is unknown "
            "and G is not corrected for it.",
            advice,
        )
    elif other:
        yield Doubt(
            "same_channels",
            f"The channel {name} cannot be told apart from {other}, so neither has a coupling of "
            "its own, though G is corrected for the two together.",
            advice,
        )
    elif (alike := fit.resemblances[name])[1] > _ALIKE:
        yield Doubt(
            "alike_channels",
            f"The channel {name} can hardly be told apart from {alike[0]} (correlation "
            f"{alike[1]:.3f}), which enlarges the uncertainty of both.",
            advice,
        )
    squares = np.sort(found.points["channel"].to_numpy() ** 2)
    few = max(len(squares) // 20, 4)  # One dwell is in three differences.
    if not other and len(squares) >= 5 * few and squares[-few:].sum() > 0.8 * squares.sum():
        yield Doubt(
            "coupling_on_few_dwells",
            f"The coupling to {name} rests on a few dwells, in which it read far from its usual "
            "values. If its sensor failed there, the coupling is wrong.",
            "See its plot in `bigg report`, and exclude them.",
        )
    if not other and math.isinf(sensor.dof):
        yield Doubt(
            "sensor_noise_unknown",
            f"No dwell holds two readings of {name}, so its sensor's noise is unknown. Such "
            "noise would make its coupling come out too small.",
            "Read it more often.",
        )


def gaps(channel: Channel, dwells: pd.DataFrame) -> Iterator[Doubt]:
    """Yield a doubt if the channel had to be interpolated for some of the dwells."""
    if count := np.count_nonzero(channel.unread(dwells)):
        yield Doubt(
            "channel_interpolated",
            f"{count} of {len(dwells)} dwells hold no reading of {channel.name}; it is "
            "interpolated there, which misses what it does from one dwell to the next.",
        )


def sensor_faults(channel: Channel, dwells: pd.DataFrame) -> Iterator[Doubt]:
    """Yield a doubt if the sensor gave wild readings in the dwells, or seems to be stuck."""
    wild_s = channel.wild_s
    within = np.searchsorted(wild_s, dwells["end_s"]) - np.searchsorted(wild_s, dwells["start_s"])
    if count := within.sum():
        yield Doubt(
            "wild_channel",
            f"{count} wild reading(s) of {channel.name} were left out, the first in dwell "
            f"{dwells['number'][within > 0].iloc[0]}.",
            "Check that sensor.",
        )
    if len(still := channel.longest_standstill(dwells)) >= _STUCK:
        yield Doubt(
            "stuck_sensor",
            f"{channel.name} does not change at all from dwell {still[0]} to {still[-1]}. If its "
            "sensor is stuck or too coarse, G is not corrected for it there.",
        )


def gradient_couplings(
    run: RunData, config: Config, swings: pd.DataFrame, doubted: list[Doubt]
) -> dict[str, Estimate]:
    """Return the gradients' coupling to each channel in analysis.against that can show one."""
    found = {}
    for name in config.analysis.against:
        if slope := gradient_coupling(Channel.of(run, name), swings):
            found[name] = slope
            is_corrected = any(each.gradients and each.channel == name for each in config.effects)
            if abs(slope.value) > _SIGNIFICANT * slope.u > 0 and not is_corrected:
                text = (
                    f"The gradients follow {name}, by {slope.value:.3g} ± {slope.u:.2g} "
                    "for one unit. G is not corrected for that."
                )
                advice = "Enter it in [[effects]], as `gradients`."
                doubted.append(Doubt("gradients_follow_channel", text, advice))
    return found


def gradient_coupling(channel: Channel, swings: pd.DataFrame) -> Estimate | None:
    """Return the gradients' relative growth for one unit of a channel.

    It is fitted to the swings, beside a steady drift. None if the channel hardly changes in them.
    """
    if len(swings) < _FEWEST_SWINGS:
        return None
    swings = swings[swings["pair"].isin(MAIN_PAIRS)]
    sensor = _in_swings(channel, swings)
    growth = swings["k_F_rad"] / swings.groupby("pair")["k_F_rad"].transform("mean") - 1
    elapsed = (swings["time_s"] - swings["time_s"].mean()) / np.ptp(swings["time_s"])
    known = np.column_stack([elapsed, *(swings["pair"] == pair for pair in MAIN_PAIRS)])
    own = least_squares(known, sensor.values - sensor.values[0]).residuals
    power, noise = own @ own, float(np.sum(sensor.variance))
    design = np.column_stack([known, own])
    if len(swings) <= design.shape[1] or power <= _CLEAR * noise + 1e-24 * np.sum(sensor.values**2):
        return None
    fit, gain = least_squares(design, growth.to_numpy()), power / (power - noise)
    u = math.sqrt(white_covariance(design, fit.residuals)[-1, -1])
    return Estimate(float(gain * fit.coefficients[-1]), float(gain * u))


def between_blocks(channel: Channel, signal: Signal) -> float:
    """Return how much higher a channel was in the dwells than the gradient blocks suggest.

    The gradients are interpolated between blocks, so only this part of its course is missed.
    """
    if signal.swings.empty:
        return 0.0
    time_s, share = signal.dwells["time_s"], signal.dwells["weight"].abs()
    expected = []
    for pair in MAIN_PAIRS:
        swings = signal.swings[signal.swings["pair"] == pair]
        swings = swings.assign(channel=_in_swings(channel, swings).values)
        blocks = swings.groupby("block")[["time_s", "channel"]].mean()
        expected.append(np.interp(time_s, blocks["time_s"], blocks["channel"]))
    missed = channel.in_dwells(signal.dwells).values - np.mean(expected, axis=0)
    return float(np.average(missed, weights=share))


def _in_swings(channel: Channel, swings: pd.DataFrame) -> Regressor:
    return channel.means(swings["time_s"].to_numpy(), 1 / swings["frequency_Hz"].to_numpy())
