"""From a switched campaign to the effects on G, the largest first."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd
from pydantic import ValidationError

from bigg.analysis.audit.design import tests_of
from bigg.analysis.budget.blinding import SPAN
from bigg.analysis.reduction.channels import Channel, channels_of
from bigg.analysis.reduction.couplings import between_blocks, gradient_coupling
from bigg.analysis.reduction.regression import Regressor, regress
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Estimate, Signal
from bigg.analysis.result.result import Result
from bigg.core.config import Config, revise
from bigg.core.config.angle_curve import AngleCurve
from bigg.core.config.effects import LabEffect, Law
from bigg.core.config.switches import TIMES, AuditTest
from bigg.core.doubts import Doubt
from bigg.core.methods import at_first_position
from bigg.core.printout import Sheet, Shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SEEN = 3.0  # An effect of more than this many u counts as seen.
_LAGS = 10  # A channel may follow its device by this many dwells, as a heater's does.
_WARMING = 4  # Dwells, in which a channel may still be settling after a gradient block.


@dataclass(frozen=True)
class EffectOnG:
    """What one test says. G comes out too high by `value`, relative, with uncertainty `u`."""

    name: str
    value: float
    u: float
    test: str
    """What was done, in a few words."""
    effect: LabEffect | AngleCurve | None
    """What corrects for it. A switch without a law has nothing, and `value` is then the
    difference of G between its two values."""

    @property
    def is_seen(self) -> bool:
        return bool(abs(self.value) > SEEN * self.u)

    @property
    def limit(self) -> float:
        """The size that the effect exceeds with a chance of at most 5 %."""
        return abs(self.value) + 2 * self.u


@dataclass(frozen=True, repr=False)
class Ranking(Shown):
    """The findings of one campaign, the largest first."""

    result: Result
    findings: tuple[EffectOnG, ...]
    doubts: tuple[Doubt, ...] = ()

    @property
    def total(self) -> tuple[float, float]:
        """The sum of the effects that are corrected, and its uncertainty."""
        corrected = [each for each in self.findings if each.effect]
        return sum(each.value for each in corrected), math.hypot(*(each.u for each in corrected))

    def corrected(self, config: Config) -> Config:
        """Return `config` with every effect, seen or not, in place of earlier ones of its kind.

        To correct only those that stand out would keep the lucky errors and drop the others.
        """
        new = [each.effect for each in self.findings if isinstance(each.effect, LabEffect)]
        kept = [old for old in config.effects if not any(_replaces(x, old) for x in new)]
        effects = [each.model_dump(exclude_unset=True) for each in (*kept, *new)]
        settings: dict[str, Any] = {"effects": effects}
        for each in self.findings:
            if isinstance(each.effect, AngleCurve):
                settings["analysis.angle_curve"] = each.effect.model_dump(exclude_unset=True)
        return revise(config, settings=settings)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each finding. G is too high by `value`, relative."""
        rows = [
            (x.name, x.value, x.u, x.is_seen, x.limit, x.effect is not None, x.test)
            for x in self.findings
        ]
        columns = ["name", "value", "u", "seen", "limit", "corrected", "test"]
        return pd.DataFrame(rows, columns=columns)

    def plot(self) -> "Figure":
        """Draw each effect on G with its uncertainty, the largest on top."""
        from bigg.analysis.figures import style, systematics

        figure, result = systematics.ranking_figure(self.table), self.result
        return style.stamp(figure, result.uids, result.simulated, result.blinded)

    def sheet(self, use: str = "Every effect is corrected for, seen or not.") -> Sheet:
        """Return the page of the effects. `use` says what becomes of them."""
        sheet = Sheet()
        sheet.heading(f"Effects on G, from run {self.result.uid[:8]}")
        if self.result.simulated:
            sheet.sentence("Simulated data, not a measurement.")
        if self.result.blinded:
            sheet.sentence(
                "BLINDED: the couplings carry the secret factor, and their u allows for it."
            )
        effects = [_row(finding) for finding in self.findings if finding.effect]
        if len(effects) > 1:
            effects.append(["in all", _ppm(*self.total), "", ""])
        sheet.table("<><<", effects, ["Effect", "G too high by, ppm", "Verdict", "Test"])
        checks = [_row(finding) for finding in self.findings if not finding.effect]
        sheet.table("<><<", checks, ["Check", "G changes by, ppm", "Verdict", "Test"])
        sheet.sentence(f"An effect is seen if it exceeds {SEEN:g} u; a limit is its size plus 2 u.")
        sheet.sentence(use)
        if checks:
            sheet.sentence("A check has no law, and corrects nothing.")
        return sheet

    def _json(self) -> dict[str, Any]:
        total = dict(zip(("value", "u"), self.total, strict=True))
        return self.result.to_json() | {"effects": self.table.to_dict("records"), "total": total}


def _row(finding: EffectOnG) -> list[str]:
    verdict = "seen" if finding.is_seen else f"under {finding.limit * 1e6:.1f}"
    return [finding.name, _ppm(finding.value, finding.u), verdict, finding.test]


def _ppm(value: float, u: float) -> str:
    return f"{value * 1e6:+z.1f} ± {u * 1e6:.1f}"


def rank_effects(run: RunData, result: Result) -> Ranking:
    """Return the effect on G of each channel that was fitted and each setting that was switched.

    `result` is the analysis of `run`. In mode "both", the effects are ranked for the servo.
    """
    first = next(iter(result.methods.values()), result)
    assert first.config is not None
    findings, doubts = [], []
    for name, test in _tests_made(first.config, result.mode):
        measure = _gradients if test.gradients else _coupling if test.channel else _switch
        try:
            found = measure(name, test, run, first)
        except ValidationError as error:
            found = f"it cannot be written as an effect ({error.errors()[0]['msg']})"
        if isinstance(found, EffectOnG):
            findings.append(found)
        elif found:
            text = f"The test of {name} gave nothing, and nothing is corrected: {found}."
            doubts.append(Doubt("test_failed", text))
    return Ranking(result, in_order(findings), (*doubts, *result.doubts))


def in_order(findings: Iterable[EffectOnG]) -> tuple[EffectOnG, ...]:
    """Return those that were seen and then the others, each from the largest down."""
    return tuple(sorted(findings, key=lambda each: (not each.is_seen, -abs(each.value))))


def _tests_made(config: Config, mode: str) -> Iterator[tuple[str, AuditTest]]:
    """Yield the configured tests that the campaign made, then its other channels and switches."""
    switches = {each.key: each for each in config.switches if not each.device}
    channels = dict.fromkeys(config.analysis.against)
    for name, test in tests_of(config, mode).items():
        if test.gradients:
            yield name, test
        elif test.channel in channels:
            del channels[test.channel]
            yield name, test
        elif switch := switches.pop(test.vary or "", None):
            yield name, test.model_copy(update={"power": switch.power or test.power})
    yield from ((name, AuditTest(channel=name)) for name in channels)
    yield from ((key, AuditTest(vary=key, power=each.power)) for key, each in switches.items())


def _coupling(name: str, test: AuditTest, run: RunData, result: Result) -> EffectOnG | str:
    assert test.channel and result.config and result.torque_difference
    coupling, signal = result.couplings[test.channel], result.signals[result.mode]
    if math.isnan(coupling.value):
        return f"{test.channel} has no pattern of its own"
    step = _with_the_masses(test.channel, run, result.config, signal)
    u = math.hypot(coupling.u, result.blinded * coupling.value * SPAN / math.sqrt(3))
    value = coupling.value * step.value
    u_value = math.hypot(coupling.value * step.u, step.value * u, u * step.u)
    torque_Nm = result.torque_difference.value
    how = f"{test.vary} modulated" if test.vary else "not modulated"
    effect = _effect(name, run, channel=test.channel, coefficient=(coupling.value, u, coupling.dof))
    words = f"{test.channel} follows the masses by {step.value:.3g}; {how}"
    return EffectOnG(name, value / torque_Nm, u_value / abs(torque_Nm), words, effect)


def _with_the_masses(name: str, run: RunData, config: Config, signal: Signal) -> Estimate:
    """Return a channel at ccw less at cw, as a plain campaign would have it, with its u."""
    rows = signal.dwells["number"].to_numpy() - 1
    position = np.where(at_first_position(signal.dwells), 0.5, -0.5)
    # After a gradient block the motor is cold, and the lags below must not be fitted to that.
    since_block = signal.dwells.groupby("series").cumcount().to_numpy()
    others = {f"start {n}": Regressor(1.0 * (since_block == n)) for n in range(_WARMING)}
    for switch in config.switches:
        setting = pd.Series(run.dwells[switch.column].to_numpy(float)[rows])
        if switch.key in TIMES:  # A slower move, say, warms the motor less.
            change = setting.to_numpy() - config.setting(switch.key)
            others[switch.key] = Regressor(change * position)
        if device := config.devices.get(switch.device or ""):
            # In a gradient block, and so before each series of dwells, the device is parked.
            park = device.park if isinstance(device.park, int | float) else setting.mean()
            series = setting.groupby(signal.dwells["series"].to_numpy())
            for lag in range(_LAGS):
                earlier = series.shift(lag, fill_value=float(park)).to_numpy()
                others[f"{switch.key} {lag}"] = Regressor(earlier)
    values = Channel.of(run, name).in_dwells(signal.dwells).values
    fit = regress(signal.triples, values, dict(islice(others.items(), len(signal.triples) // 2)))
    return Estimate(float(fit.mean_weights @ values), fit.u_mean_Nm)


def _gradients(name: str, test: AuditTest, run: RunData, result: Result) -> EffectOnG | str:
    assert test.channel and result.config
    signal, is_asked = result.signals[result.mode], name.replace(" ", "_") in result.config.audit
    channel = Channel.of(run, test.channel) if test.channel in channels_of(run) else None
    if not (channel and (slope := gradient_coupling(channel, signal.swings))):
        return f"{test.channel} was not read, or hardly changed in the swings" if is_asked else ""
    missed = between_blocks(channel, signal)
    figure = slope.value, slope.u, None
    effect = _effect(name, run, modes=[result.mode], channel=channel.name, gradients=figure)
    words = f"the gradients against {channel.name}"
    return EffectOnG(name, -slope.value * missed, abs(slope.u * missed), words, effect)


def _switch(name: str, test: AuditTest, run: RunData, result: Result) -> EffectOnG | str:
    assert test.vary and result.config
    difference = result.switches.get(test.vary)
    if difference is None or math.isnan(difference.value):
        return f"too few dwells were taken at both values of {test.vary}"
    low, high = difference.switch.values
    words = f"{test.vary} at {low:g} and {high:g}"
    if test.power is None or test.vary not in get_args(Law):
        return EffectOnG(name, difference.value, difference.u, words, None)
    at = result.config.setting(test.vary)
    lawful = difference.switch.model_copy(update={"power": test.power})
    lever = replace(difference, switch=lawful).share_at(at)
    value, u = lever * difference.value, abs(lever) * difference.u
    law = {"setting": test.vary, "power": test.power, "at": at}
    effect = _effect(name, run, modes=[result.mode], relative=(value, u, difference.dof), **law)
    return EffectOnG(name, value, u, f"{words}, as its power {test.power:g}", effect)


def _effect(name: str, run: RunData, **keys: Any) -> LabEffect:
    """Return a table of [[effects]]. A tuple among `keys` is a value, its u and its dof."""
    for key, figure in keys.items():
        if isinstance(figure, tuple):
            value, u, dof = figure
            keys[key] = {"value": float(f"{value:.7g}"), "u": float(f"{u:.3g}")}
            keys[key] |= {"dof": max(round(dof), 1)} if dof and math.isfinite(dof) else {}
    return LabEffect(name=name, source=f"run {run.uid[:8]}", **keys)


def _replaces(new: LabEffect, old: LabEffect) -> bool:
    def subject(each: LabEffect) -> tuple[str | None, str | None, bool]:
        return each.channel, each.setting, each.gradients is None

    is_same = new.name == old.name or (any(subject(new)[:2]) and subject(new) == subject(old))
    return is_same and not set(new.modes).isdisjoint(old.modes)
