"""The balance as a torque meter: the calibrated outside torque in any spans of time.

Each is the mean of the whole equation of motion, so the pendulum need not have settled.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bigg.analysis.analyze import prepared
from bigg.analysis.budget.decomposition import covariance
from bigg.analysis.budget.evaluation import evaluate
from bigg.analysis.budget.ledger import Ledger, Uncertain
from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.budget.unstated import check_constants
from bigg.analysis.campaign import Campaign
from bigg.analysis.fits.outliers import CLEAR, is_outlier
from bigg.analysis.linearity import correction
from bigg.analysis.linearity.curve import configured_curve
from bigg.analysis.methods import ANALYSES, cavendish, servo
from bigg.analysis.physics.noise import kernel_variance_Nm2
from bigg.analysis.reduction.differences import FEWEST_FOR_OUTLIERS, Differences
from bigg.analysis.reduction.dwells import Dwells
from bigg.analysis.reduction.estimators import Balance, estimator_of
from bigg.analysis.reduction.exclusions import usable_dwells, with_bad_spans_excluded
from bigg.analysis.reduction.gradients import Gradient, gradients_for
from bigg.analysis.reduction.pendulum import checked_frequency_Hz, free_frequency_Hz
from bigg.analysis.reduction.rescaling import gains_at
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Signal
from bigg.analysis.reduction.ticks import Ticks
from bigg.analysis.reduction.torques import EquationOfMotion
from bigg.core.config import Config
from bigg.core.doubts import Doubt, gathered
from bigg.core.errors import InputError
from bigg.core.methods import CAVENDISH, SERVO, method_named

_BALANCE = Balance()
_DRIVEN = 0.01  # Of the bias. Grounded electrodes read far less, and driven ones far more.
_CONTRAST = np.array([-0.5, 1.0, -0.5])  # Of three stretches in a row. It cancels a steady drift.
_LABELS = ["start_s", "end_s", "position", "carousel_deg", "mode"]
_FIGURES = ["time_s", "torque_Nm", "u_Nm", "u_a_Nm"]


def measure_torques(campaign: Campaign, spans_s: np.ndarray | None = None) -> pd.DataFrame:
    """Return a row for each dwell, or for each start and end in `spans_s`; see `bigg.torques`."""
    run, config, calibrations = prepared(campaign)
    envelope, doubts = campaign.envelope, [*run.doubts, *calibrations.doubts]
    is_driven = run.ticks.reindex(columns=["v1_V"])["v1_V"] > _DRIVEN * config.actuator.bias
    angle_rad = run.ticks["angle_rad"]
    zero_rad = angle_rad[is_driven].median() if is_driven.any() else angle_rad.mean()
    # The dwells come first even beside spans, since they show the noise.
    stretches = _stretches(run, config, spans_s, run.ticks["time_s"][is_driven].to_numpy())
    asked = stretches.index[0 if spans_s is None else len(run.dwells) :]
    run = run if len(run.dwells) else replace(run, dwells=stretches)

    ticks, found = Ticks(run.ticks, partial(gains_at, run, config)), []
    for mode in stretches["mode"][asked].unique():
        used = replace(run, dwells=stretches.assign(start_s=stretches["settled_s"]))
        table, cuts = usable_dwells(used, config, mode, partial(_means, ticks, config, mode))
        stretches.loc[[cut.number - 1 for cut in cuts], "excluded"] = [x.reason for x in cuts]
        if len(table):
            equation, signal = _equation(run, config, table, float(zero_rad), doubts)
            ledger = Ledger(config.correlations, run.uid)
            measurement = Measurement(run, config, signal, ledger, calibrations)
            found.append(_torques(measurement, equation, table, envelope.factor if envelope else 1))
    figures = pd.concat(found) if found else pd.DataFrame(columns=_FIGURES, dtype=float)
    labels = _LABELS if spans_s is None else ["start_s", "end_s", "mode"]
    table = stretches[labels].join(figures).assign(excluded=stretches["excluded"]).loc[asked]
    table.insert(0, "number", np.arange(1, len(table) + 1))
    is_blind = envelope is not None and not envelope.opened_utc
    table.attrs = {"blinded": is_blind, "doubts": gathered(doubts)}
    return table.reset_index(drop=True)


def _stretches(
    run: RunData, config: Config, spans_s: np.ndarray | None, driven_s: np.ndarray
) -> pd.DataFrame:
    """Return the dwells and then the spans, each with when its mean begins, and the time before."""
    table = run.dwells.reindex(columns=_LABELS).assign(excluded=run.dwells.get("excluded", ""))
    skipped_s = [estimator_of(config).skipped_s(config, method_named(x)) for x in table["mode"]]
    half_s = (table["end_s"] - table["start_s"]) / 2
    table["settled_s"] = table["start_s"] + np.minimum(skipped_s, half_s)
    table["unused_s"] = table["settled_s"] - table["start_s"] + config.schedule.move
    if spans_s is not None:
        spans = pd.DataFrame(spans_s, columns=["start_s", "end_s"])
        spans = spans.assign(settled_s=spans["start_s"], unused_s=0.0, excluded="")
        is_driven = np.diff(np.searchsorted(driven_s, spans_s))[:, 0] > 0
        spans["mode"] = np.where(is_driven, SERVO.name, CAVENDISH.name)
        table = pd.concat([table, spans], ignore_index=True) if len(table) else spans
    if table.empty:
        raise InputError(
            f"Run {run.uid[:8]} has no dwells. Give spans of time; or in your procedure, read "
            "bench.dwell into each row, as in take_row(bench, [bench.dwell], dwell, bench, 9.4)."
        )
    return with_bad_spans_excluded(replace(run, dwells=table.reset_index(drop=True))).dwells


def _means(
    ticks: Ticks, config: Config, mode: str, start_s: float, end_s: float
) -> dict[str, object]:
    """Return the means over a stretch and over its thirds, and the noise that `[noise]` expects."""
    piece = ticks.piece(start_s, end_s, ANALYSES[mode].columns)
    count, tick_s = len(piece.time_s), piece.tick_s
    whole = _BALANCE.window(config, count, tick_s)
    third = _BALANCE.window(config, max(count // 3, 3), tick_s)
    firsts = (0, (len(whole) - len(third)) // 2, len(whole) - len(third))
    thirds = np.array([np.pad(third, (i, len(whole) - len(third) - i)) for i in firsts])
    terms = _BALANCE.terms(piece, config) | {"time_s": piece.time_s[1:-1]}
    means = {name: np.vstack([whole, thirds]) @ term for name, term in terms.items()}
    return {
        "means": pd.DataFrame(means),
        "ticks": pd.DataFrame({"time_s": piece.time_s, "angle_rad": piece.columns["angle_rad"]}),
        "window": whole,
        "tick_s": tick_s,
        "expected_contrast_Nm": math.sqrt(kernel_variance_Nm2(_CONTRAST @ thirds, tick_s, config)),
    }


def _equation(
    run: RunData, config: Config, table: pd.DataFrame, zero_rad: float, doubts: list[Doubt]
) -> tuple[EquationOfMotion, Signal]:
    """Return the equation for the stretches of one mode, and what calibrations ask of them."""
    mode, ticks, fitted = table["mode"].iloc[0], Ticks(run.ticks), None
    gradients: dict[int, Gradient] = {}
    swings = pd.DataFrame()
    if method_named(mode).is_locked:
        gradients, swings, _ = gradients_for(run, ticks, zero_rad, config)
        doubts += servo.gradient_doubts(table["start_s"].to_numpy(), gradients, config)
        free_Hz = free_frequency_Hz(run, config, swings) if len(swings) else None
        frequency_Hz = checked_frequency_Hz(config, free_Hz, doubts)
    else:
        free = usable_dwells(run, config, mode, partial(cavendish.fit_dwell, ticks, config))[0]
        if len(free):
            fitted = cavendish.pooled_frequency(Dwells(run, mode, config, free, [], doubts))
        else:
            text = "No dwell or span holds a whole free swing, so κ rests on pendulum.frequency."
            doubts.append(Doubt("no_swing", text, "Check it."))
        frequency_Hz = fitted.value if fitted else config.pendulum.frequency
    # The corrections take the conditions at these moments, and the pace from their spacing.
    edges_s = np.unique([*table["start_s"], table["end_s"].max()])
    moments = pd.DataFrame({"start_s": edges_s, "end_s": edges_s, "time_s": edges_s})
    moments = moments.assign(number=1, span_s=0.0, position="ccw", weight=1.0)
    signal = Signal(
        mode=mode if method_named(mode).is_locked else CAVENDISH.name,
        estimator=_BALANCE.name,
        inertial_Nm=1.0,
        u_torque_Nm=0.0,
        dof=math.inf,
        sd_Nm=math.nan,
        dwells=moments,
        differences=pd.DataFrame(),
        triples=Differences.among(moments, np.zeros(len(moments), bool)),
        swings=swings,
        frequency_Hz=fitted,
    )
    return EquationOfMotion(gradients, zero_rad, math.tau * frequency_Hz, config), signal


def _factors(measurement: Measurement) -> list[Uncertain]:
    """Return the calibrations of the five terms that `_torques` lists."""
    config, ledger, signal = measurement.config, measurement.ledger, measurement.signal

    def with_masses(are_removed: bool) -> Config:
        masses = config.masses.model_copy(update={"sources_removed": are_removed})
        return config.model_copy(update={"masses": masses, "effects": ()})

    check_constants(replace(measurement, config=with_masses(True)))  # A torque needs no Γ.
    one, factors = ledger.exact(1.0), []
    for share in (2.0, 0.0):
        own = replace(signal, voltmeter1_share=share)
        alone = replace(measurement, config=with_masses(False), signal=own)
        calibrations = list(ANALYSES[signal.mode].sensitivities(alone))
        if configured_curve(config.analysis.angle_curve):
            calibrations += correction.nonlinearity_taken_back(alone)
        stages = evaluate(alone, calibrations).stages
        effects = [effect for effect, *_ in stages]
        factors.append(math.prod((effect.electric for effect in effects), start=one))
    spring = math.prod((effect.spring for effect in effects), start=one)
    if fitted := signal.frequency_Hz:
        spring *= 1 + ledger.statistical("period statistics", 2 * fitted.u / fitted.value)
    inertial = math.prod((effect.inertial for effect in effects), start=one)
    return [*factors, spring, inertial, one * measurement.input("budget.drive_delay")]


def _torques(
    measurement: Measurement, equation: EquationOfMotion, table: pd.DataFrame, blinding: float
) -> pd.DataFrame:
    """Return the `_FIGURES` of each stretch, under its place among all stretches."""
    means = pd.concat([*table["means"]], ignore_index=True)
    terms, whole = equation.terms(means), slice(None, None, 4)
    by_v1_Nm = equation.by_v1_Nm(means) / 2 if equation.gradients else 0.0 * terms["electric"]
    others = terms[["spring", "inertial", "per_delay"]]
    parts = np.column_stack([by_v1_Nm, terms["electric"] - by_v1_Nm, others])
    factors = [measurement.ledger.decompose(factor) for factor in _factors(measurement)]
    torque_Nm = parts @ [factor.value for factor in factors]
    variance_Nm2 = np.sum(parts[whole] @ covariance(factors) * parts[whole], axis=1)
    variance_Nm2 += np.sum(equation.gradient_errors_Nm(means[whole]) ** 2, axis=0)
    table = table.assign(electric_Nm=terms["electric"].to_numpy()[whole])
    variance_Nm2 += _u_curve_Nm(measurement, table) ** 2

    contrast_Nm = torque_Nm.reshape(-1, 4)[:, 1:] @ _CONTRAST
    is_dwell = (table["number"] <= len(measurement.run.dwells)).to_numpy()
    pulls = (contrast_Nm / table["expected_contrast_Nm"].to_numpy())[is_dwell]
    rows, config = table.itertuples(), measurement.config
    expected_Nm = np.array([_expected_Nm(x.window, x.tick_s, x.unused_s, config) for x in rows])
    u_a_Nm = expected_Nm * _noise_level(pulls[np.isfinite(pulls)])
    u_Nm = np.hypot(u_a_Nm, blinding * np.sqrt(variance_Nm2))
    columns = means["time_s"][whole], blinding * torque_Nm[whole], u_Nm, u_a_Nm
    return pd.DataFrame(np.column_stack(columns), table["number"] - 1, _FIGURES)


def _u_curve_Nm(measurement: Measurement, table: pd.DataFrame) -> np.ndarray:
    """Return what the uncertainty of an angle curve does to each stretch's twist and gradients."""
    config, swung = measurement.config, measurement.run.lender or measurement.run
    if (curve := configured_curve(config.analysis.angle_curve)) is None:
        return np.zeros(len(table))
    weights_of = partial(correction.curve_weights, curve)
    per_rad = correction.gradient_sensitivities_per_rad(swung, measurement.signal.swings)
    of_gradients = weights_of(*correction.sweeps(swung.ticks), per_rad)
    ticks = pd.concat([*table["ticks"]])  # A twist counts from their usual angle.
    of_zero = weights_of(*correction.sweeps(ticks), np.full(len(ticks), 1 / len(ticks)))
    inertia_kg_m2, u_Nm = measurement.model.inertia_kg_m2, []
    for row in table.itertuples():
        per_rad = inertia_kg_m2 * _BALANCE.angle_weights(config, row.window, row.tick_s)
        of_twist = weights_of(*correction.sweeps(row.ticks), per_rad) - per_rad.sum() * of_zero
        u_Nm.append(correction.curve_u(curve, row.electric_Nm * of_gradients - of_twist))
    return np.array(u_Nm)


def _expected_Nm(window: np.ndarray, tick_s: float, unused_s: float, config: Config) -> float:
    """A random walk of the zero has no mean, so this is the scatter against like neighbours."""
    kernel = np.kron(_CONTRAST, np.pad(window, (0, round(unused_s / tick_s))))
    return math.sqrt(kernel_variance_Nm2(kernel / np.linalg.norm(_CONTRAST), tick_s, config))


def _noise_level(pulls: np.ndarray) -> float:
    """Return the noise over what `[noise]` expects. A few pulls can only show that it is more."""
    if len(pulls) < FEWEST_FOR_OUTLIERS:
        return math.sqrt(max(1.0, pulls @ pulls / max(len(pulls), 1)))
    return math.sqrt(np.mean(pulls[~is_outlier(pulls, CLEAR)] ** 2))
