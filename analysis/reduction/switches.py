"""What each switch of a campaign does to ΔN.

A switch adds two regressors to the one fit of the dwells' torques: a shift of the torque's zero,
and a change of ΔN. Both vanish midway between its two values, so that is where ΔN is given.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, special

from bigg.analysis.fits import estimate
from bigg.analysis.physics.masses import nominal_torque_Nm
from bigg.analysis.reduction.differences import Differences
from bigg.analysis.reduction.regression import Regression, Regressor
from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import Config
from bigg.core.config.effects import LabEffect
from bigg.core.config.switches import SERVO_SETTINGS, SETTINGS, Switch
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.methods import Method, at_first_position, method_named
from bigg.core.schedule import Step

_SIGNIFICANT = 0.0027  # The chance of three standard deviations, either way.
_FOLLOWS = 0.5  # A channel that correlates this much with a device's pattern measures its effect.
_SAME_VALUE = 1e-3  # Of the step from A to B; a file may have rounded the values.
_SMALLEST = 1e-6  # The analysis of data without noise is good to about this.


@dataclass(frozen=True)
class SwitchDifference:
    """G at a switch's second value less G at its first, relative; NaN if it cannot be told."""

    value: float
    u: float
    dof: float
    switch: Switch

    @property
    def is_significant(self) -> bool:
        if not abs(self.value) > _SMALLEST:
            return False
        chance = 2 * special.stdtr(self.dof, -abs(self.value) / self.u) if self.u else 0.0
        return bool(chance < _SIGNIFICANT)

    def share_at(self, *settings: float) -> float:
        """Return the mean error of G at these settings, by the switch's law, for a value of 1."""
        if (power := self.switch.power) is None:
            raise InputError(f"The switch {self.switch.key} has no law; give it a power.")
        first, second = self.switch.values
        return float(np.mean(np.power(settings, power))) / (second**power - first**power)


def switches_of(run: RunData, config: Config, mode: str) -> list[Switch]:
    """Return the run's switches that bear on a method, with the laws that `config` gives them."""
    laws = {each.column: each.power for each in config.switches}
    return [
        each.model_copy(update={"power": laws.get(each.column, each.power)})
        for each in recorded_switches(run, config)
        if _bears_on(each, method_named(mode))
    ]


class _Undeclared(Switch):
    """A column `switch_…` that no [[switches]] names. G is taken as linear between its extremes."""


def recorded_switches(run: RunData, config: Config) -> list[Switch]:
    """Return those that the run or the analysis declares, and any other that the dwells hold."""
    switches: dict[str, Switch] = {}
    settings = {key.replace(".", "_"): key for key in SETTINGS}
    for column in run.dwells.filter(regex="^switch_."):
        name, values = column.removeprefix("switch_"), run.dwells[column].astype(float)
        if values.nunique() > 1:
            extremes = values.min(), values.max()
            switches[column] = _Undeclared(key=settings.get(name, name), values=extremes)
    switches |= {each.column: each for each in (*config.switches, *run.config.switches)}
    for column, switch in switches.items():
        if len(run.dwells) and column not in run.dwells:
            raise InputError(
                f"[[switches]] has {switch.key}, but the dwells of run {run.uid[:8]} have no "
                f"column {column}; add that, or take the switch out of the settings."
            )
    return list(switches.values())


def states(switch: Switch, dwells: pd.DataFrame) -> np.ndarray:
    """Return −½ for each dwell at the switch's first value, and +½ for each at its second."""
    first, second = switch.values
    place = (dwells[switch.column].to_numpy(float) - first) / (second - first)
    if isinstance(switch, _Undeclared) and np.isfinite(place).all():
        return place - 0.5
    if (is_odd := ~(np.minimum(np.abs(place), np.abs(place - 1)) < _SAME_VALUE)).any():
        dwell = dwells[is_odd].iloc[0]
        raise InputError(
            f"Dwell {dwell['number']} has {switch.column} = {dwell[switch.column]:g}, which is "
            f"neither {first:g} nor {second:g}; correct it, or exclude that dwell."
        )
    return np.round(place) - 0.5


def switch_regressors(
    switches: Iterable[Switch],
    dwells: pd.DataFrame,
    differences: Differences,
    channels: Mapping[str, Regressor],
) -> dict[str, Regressor]:
    """Return the switches' regressors. One of the fitted `channels` may stand for a device."""
    position = np.where(at_first_position(dwells), 0.5, -0.5)
    regressors = {}
    for switch in switches:
        state = states(switch, dwells)
        regressors[_name(switch)] = Regressor(state * position)
        pattern = differences.of(state)
        sensors = (differences.of(each.values) for each in channels.values() if switch.device)
        if not any(_correlation(pattern, sensor) > _FOLLOWS for sensor in sensors):
            regressors[f"the zero's shift with {switch.key}"] = Regressor(state)
    return regressors


def switch_difference(
    switch: Switch,
    fit: Regression | None,
    torque_Nm: float,
    effects: Iterable[LabEffect],
    shared_Nm: np.ndarray,
    drive_share: float,
) -> SwitchDifference:
    """Return what a switch does to ΔN = `torque_Nm`, beyond what `effects` ascribe to it.

    Each row of `shared_Nm` is an error of the dwells' torques that their scatter does not show.
    """
    name = _name(switch)
    if fit is None or name not in fit.names or name in fit.inseparable.values():
        return SwitchDifference(math.nan, math.nan, math.nan, switch)
    value_Nm, u_Nm = fit.coefficient(name)
    u_Nm = math.hypot(u_Nm, *shared_Nm @ fit.weights[fit.names.index(name)])
    # These act on the electric torque. The rest of ΔN is scaled to that once for all dwells, and
    # so does not follow the switch as it would in a campaign at one value.
    torque_Nm *= drive_share if switch.key in SERVO_SETTINGS else 1.0
    value, u = value_Nm / torque_Nm, u_Nm / abs(torque_Nm)
    for effect in effects:
        if effect.setting == switch.key:
            assert effect.relative and effect.at and effect.power is not None
            first, second = (np.array(switch.values) / effect.at) ** effect.power
            value -= effect.relative.value * (second - first)
            u = math.hypot(u, effect.relative.u * (second - first))
    return SwitchDifference(float(value), float(u), fit.dof, switch)


def switch_doubts(differences: Iterable[SwitchDifference]) -> Iterator[Doubt]:
    """Yield a doubt for each switch on which G depends, or which could not be measured."""
    for difference in differences:
        switch = difference.switch
        if math.isnan(difference.value):
            law = "" if switch.power is None else ", so its law is not applied"
            yield Doubt(
                "switch_unmeasured",
                f"There are too few good dwells at each value of {switch.key} to tell what it does "
                f"to G{law}.",
                "Measure for longer.",
            )
        if not difference.is_significant:
            continue
        found = (
            f"G depends on {switch.key}: it is {difference.value * 1e6:+.0f} ± "
            f"{difference.u * 1e6:.0f} ppm at {switch.values[1]:g} against {switch.values[0]:g}."
        )
        if switch.power is None:
            yield Doubt(
                "switch_matters",
                f"{found} The result is the value midway.",
                "Find the cause, or state its law with --law.",
            )
        else:
            yield Doubt(
                "switch_law",
                f"{found} The result is corrected on the assumption that its error goes as that "
                f"value to the power {switch.power:g}.",
            )


def expected_switches(
    config: Config, method: Method, steps: Sequence[Step], differences: Differences
) -> dict[str, SwitchDifference]:
    """Return a difference of 0 for each switch, with the uncertainty that `[noise]` predicts."""
    own = [each for each in config.switches if _bears_on(each, method)]
    if not own:
        return {}
    dwells = pd.DataFrame({"position": [step.position for step in steps]})
    for switch in own:
        dwells[switch.column] = [step.switches[switch.key] for step in steps]
    regressors = switch_regressors(own, dwells, differences, {})
    columns = [differences.of(each.values) for each in regressors.values()]
    design = np.column_stack([*columns, np.ones(len(differences))])
    bands = differences.expected_covariance(config)
    variances = np.zeros(len(regressors) + 1)
    if bands.any():
        normal = design.T @ linalg.solveh_banded(bands, design, lower=True)
        variances = np.diag(np.linalg.pinv(normal))
    u = dict(zip(regressors, np.sqrt(variances) / nominal_torque_Nm(config, method), strict=False))
    return {each.key: SwitchDifference(0.0, float(u[_name(each)]), math.inf, each) for each in own}


def pooled(differences: list[SwitchDifference]) -> SwitchDifference | None:
    """Return the weighted mean of one switch's differences; None if their values differ."""
    is_alike = len({each.switch.values for each in differences}) == 1
    return estimate.pooled(differences) if is_alike else None


def _bears_on(switch: Switch, method: Method) -> bool:
    return method.is_locked or switch.key not in SERVO_SETTINGS


def _name(switch: Switch) -> str:
    return f"the switch {switch.key}"


def _correlation(a: np.ndarray, b: np.ndarray) -> float:
    a, b = a - a.mean(), b - b.mean()
    return abs(a @ b) / (math.sqrt((a @ a) * (b @ b)) or 1.0)
