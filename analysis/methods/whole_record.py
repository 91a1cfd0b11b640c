"""Cavendish's method for a record that cannot be taken dwell by dwell: one fit to all of it.

It needs neither even readings, nor long dwells, nor three of them. It is meant for other balances
than the default one, so no default and no placeholder of that balance enters its result.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bigg.analysis.budget.ledger import Effect, Uncertain
from bigg.analysis.budget.measurement import BARE_CONSTANT, Measurement
from bigg.analysis.checks import torque
from bigg.analysis.fits.oscillator import Motion, Samples, solve
from bigg.analysis.physics import dumbbell
from bigg.analysis.physics.masses import mass_model
from bigg.analysis.reduction.differences import Differences
from bigg.analysis.reduction.exclusions import usable_dwells
from bigg.analysis.reduction.pendulum import PendulumState
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Estimate, Signal
from bigg.analysis.reduction.spans import measured
from bigg.analysis.reduction.switches import switches_of
from bigg.core.config import Config
from bigg.core.config.base import Measured
from bigg.core.config.budget import Input
from bigg.core.config.record import Readout
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.methods import CAVENDISH

if TYPE_CHECKING:
    from bigg.analysis.fits.oscillation import RingDown

_IN_RAD = "rad", 1.0  # The unit in which angles were read, and the angle that was taken for one.


def check_balance(config: Config) -> None:
    """Refuse settings with which G would rest on the default balance."""
    masses, budget = config.masses, config.budget
    if config.dumbbell.is_given:
        if masses.is_given or "inertia" in config.pendulum.model_fields_set:
            raise InputError("Give [dumbbell], or else [masses] and pendulum.inertia; not both.")
        has_other_torques = config.effects or config.corrections.background.enabled
        if has_other_torques and not config.dumbbell.test_mass:
            raise InputError("To be corrected for other torques, G needs dumbbell.test_mass.")
    elif not masses.is_given:
        raise InputError("G needs the masses; give [dumbbell], masses.gamma or [[masses.source]].")
    elif masses.disc_inertia is None and "inertia" not in config.pendulum.model_fields_set:
        raise InputError("G needs the moment of inertia; give pendulum.inertia.")
    keys = ("source_pitch", "test_pitch", "disc_temperature", "carousel_temperature")
    given = [f"budget.{x}" for x in keys if not getattr(budget, x).is_placeholder]
    given += ["corrections.thermal_expansion"] * config.corrections.thermal_expansion.enabled
    if given and not masses.has_geometry:
        raise InputError(
            f"How {given[0]} acts on G follows only from [[masses.source]] and [[masses.test]]; "
            "give those, or put its effect into budget.mass_integration."
        )


def with_readout(run: RunData, config: Config) -> RunData:
    """Return the run with its readings turned into angles as [readout] says."""
    unit, taken_rad = run.metadata.get("reading", _IN_RAD)
    if not (config.readout.is_given or "reading" in run.metadata):
        return run
    if (run.dwells["mode"] != CAVENDISH.name).any():
        raise InputError(
            "[readout] is for Cavendish dwells alone; a servo's angles must be in rad."
        )
    rad = dumbbell.rad_per_unit(config.readout, unit)
    ticks = run.ticks.assign(angle_rad=run.ticks["angle_rad"] * (rad / taken_rad))
    return replace(run, ticks=ticks, metadata=run.metadata | {"reading": (unit, rad)})


def measure(run: RunData, config: Config) -> Signal:
    """Return ΔN from one fit to the ticks of all the Cavendish dwells, and of the moves between."""
    from bigg.analysis.fits.oscillation import fit_ring_down  # Slow to import, and seldom needed.

    check_balance(config)
    if config.analysis.against:
        raise InputError(
            "A torque is fitted to a channel only dwell by dwell; leave out --against."
        )
    dwells, exclusions = usable_dwells(run, config, CAVENDISH.name, lambda start_s, end_s: {})
    if dwells.empty or dwells["position"].nunique() < 2:
        raise InputError("A torque difference takes a good cavendish dwell at each position.")

    # Where a dwell is missing, the motion is unknown; so it is during a long pause.
    start_s, end_s = dwells["start_s"].to_numpy(float), dwells["end_s"].to_numpy(float)
    is_break = (np.diff(dwells["number"]) > 1) | (start_s[1:] - end_s[:-1] > (end_s - start_s)[1:])
    unknown_s = list(zip(end_s[:-1][is_break], start_s[1:][is_break], strict=True))
    is_ccw = (dwells["position"] == "ccw").to_numpy()
    reversals_s = ((end_s[:-1] + start_s[1:]) / 2)[is_ccw[1:] != is_ccw[:-1]]
    ticks = measured(run.ticks)
    is_good = ticks["angle_rad"].notna() & ticks["time_s"].between(start_s[0], end_s[-1])
    time_s, angle_rad = (ticks.loc[is_good, x].to_numpy(float) for x in ("time_s", "angle_rad"))
    # A dwell at either end may hold no readings.
    is_seen = np.isin(time_s.searchsorted(reversals_s), (0, len(time_s)), invert=True)
    fit = fit_ring_down(time_s, angle_rad, reversals_s[is_seen].tolist(), unknown_s)
    if fit.shift is None:
        raise InputError("The pendulum swings freely at only one position of the masses.")
    # The shift is that of the first reversal that the fit could use.
    unused = np.abs(reversals_s - fit.reversals_s[0].value).argmin()
    starts_ccw = is_ccw[0] ^ bool(unused % 2)
    signal = signal_of(fit, -1.0 if starts_ccw else 1.0, dwells, config)
    doubts = [*signal.doubts, *_steps(fit, Samples(time_s, angle_rad)[fit.used], signal.dwells)]
    for switch in switches_of(run, config, CAVENDISH.name):
        text = f"A record that is fitted as a whole cannot tell what {switch.key} does to G."
        doubts.append(Doubt("switch_unmeasured", text, "Analyse each of its values apart."))
    return replace(signal, exclusions=tuple(exclusions), doubts=tuple(doubts))


def _steps(fit: "RingDown", readings: Samples, dwells: pd.DataFrame) -> Iterator[Doubt]:
    """Doubt a shift that is not steady, by each dwell's own equilibrium. The fit has only one."""
    centres_rad = {}
    for row, ends_s in enumerate(dwells[["start_s", "end_s"]].to_numpy()):
        own = readings[slice(*readings.time_s.searchsorted(ends_s))]
        swing = Motion(fit.motion.pole, tuple(ends_s), degree=0)
        if len(own) >= swing.size:
            left = solve(replace(own, angle=own.angle - fit.motion(own.time_s)), swing)
            (middle_rad,) = fit.motion.equilibrium(ends_s.mean(keepdims=True))
            centres_rad[row] = middle_rad + left.coefficients[0]
    dwells = dwells.iloc[list(centres_rad)]
    triples = Differences.among(dwells, dwells["number"].diff() == 1)
    shifts_rad = triples.of(np.array(list(centres_rad.values())))
    yield from torque.step(CAVENDISH.name, dwells["number"], triples, shifts_rad)


def signal_of(fit: "RingDown", rad: float, dwells: pd.DataFrame, config: Config) -> Signal:
    """Return ΔN = I ω₀² × shift × `rad`, which turns the shift into the angle at ccw less cw."""
    assert fit.shift is not None
    period_s, stiffness = fit.undamped_period_s.value, mass_model(config).inertia_kg_m2
    stiffness *= (2 * math.pi / period_s) ** 2
    torque_Nm = stiffness * fit.shift.value * rad
    # The part of the period's error that goes with the shift's is counted with that.
    by_shift_Nm = stiffness * fit.shift.u * rad
    by_period_Nm = -2 * torque_Nm * fit.undamped_period_s.u / period_s
    start_s, end_s = dwells["start_s"].to_numpy(float), dwells["end_s"].to_numpy(float)
    time_s, span_s = (start_s + end_s) / 2, end_s - start_s
    is_ccw = (dwells["position"] == "ccw").to_numpy()
    table = dwells[["number", "start_s", "end_s", "position"]].assign(
        series=0,
        time_s=time_s,
        span_s=span_s,
        torque_Nm=np.where(is_ccw, 0.5, -0.5) * torque_Nm,
        weight=span_s / np.where(is_ccw, span_s[is_ccw].sum(), -span_s[~is_ccw].sum()),
        frequency_Hz=1 / period_s,
    )
    return Signal(
        mode=CAVENDISH.name,
        estimator=config.analysis.estimator,
        is_whole_record=True,
        spring_Nm=torque_Nm,
        u_torque_Nm=abs(by_shift_Nm + fit.correlation * by_period_Nm),
        dof=fit.dof,
        u_period_Nm=abs(by_period_Nm) * math.sqrt(1 - fit.correlation**2),
        sd_Nm=math.nan,
        dwells=table.reset_index(drop=True),
        differences=pd.DataFrame({"time_s": [time_s.mean()], "difference_Nm": [torque_Nm]}),
        triples=Differences.among(table, np.zeros(len(table), bool)),
        frequency_Hz=Estimate(1 / period_s, fit.undamped_period_s.u / period_s**2),
        pendulum=PendulumState(
            fit.undamped_period_s,
            fit.q,
            angle_rad=abs(rad) * fit.equilibrium.value,
            twist_rad=0.0,
            u_zero_rad=abs(rad) * fit.equilibrium.u,
            drift_rad_s=abs(rad) * fit.drift_per_s.value,
            u_drift_rad_s=abs(rad) * fit.drift_per_s.u,
        ),
        doubts=fit.doubts,
    )


def sensitivities(measurement: Measurement) -> Iterator[Effect]:
    """Yield the effects of the errors in [dumbbell] and [readout]."""
    config = measurement.config

    def uncertain(key: str, setting: Measured) -> Uncertain:
        name = {"scale": "readout scale"}.get(key, key.replace("_", " "))
        if "u" not in setting.model_fields_set:
            table = "readout" if key in Readout.model_fields else "dumbbell"
            relative = measurement.assumed(name, f"{table}.{key}.u", BARE_CONSTANT)
            return setting.value * (1 + relative)
        source = f"{setting.value:g} ± {setting.u:g}, as given"
        error = Input(u=1.0, dof=setting.dof, distribution=setting.distribution, source=source)
        return setting.value + setting.u * measurement.ledger.systematic(name, error)

    if config.readout.is_given:
        unit = measurement.run.metadata.get("reading", _IN_RAD)[0]
        true = dumbbell.rad_per_unit(config.readout, unit, uncertain)
        yield Effect.of_angle("readout", true / dumbbell.rad_per_unit(config.readout, unit))
    if config.dumbbell.is_given:
        gamma, inertia = dumbbell.gamma_and_inertia(config.dumbbell, uncertain)
        for key in ("test_radius", "beam_inertia"):  # Each adds about so much in a teaching kit.
            if getattr(config.dumbbell, key) is None:
                name = key.replace("_", " ")
                inertia *= 1 + measurement.assumed(name, f"dumbbell.{key}", BARE_CONSTANT)
        model = mass_model(config)
        yield Effect.of_geometry("dumbbell", gamma / model.gamma, inertia / model.inertia_kg_m2)
