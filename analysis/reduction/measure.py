"""From a run's tables to the torque difference of one mode, with its statistics."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bigg.analysis.fits.transient import TERMS, fit_transient
from bigg.analysis.physics.masses import mass_model
from bigg.analysis.reduction.differences import Differences
from bigg.analysis.reduction.gradients import Gradient, measure_gradients
from bigg.analysis.reduction.outliers import robust_sd, worst_outlier
from bigg.analysis.reduction.rescaling import voltmeter_gains
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.settling import seen_error
from bigg.analysis.reduction.signal import Estimate, Exclusion, Signal
from bigg.analysis.reduction.ticks import Ticks, Unusable
from bigg.analysis.reduction.torques import average_dwell
from bigg.core.config import Config
from bigg.core.errors import InputError

FEWEST_FOR_SCATTER = 4
_SWING_FREQUENCY_SHIFT = 3e-4  # The bridge, and masses at zero torque, add some stiffness.


def measure(run: RunData, config: Config, mode: str) -> Signal:
    """Return ΔN from the dwells of `mode`, "servo" or "cavendish", under the settings `config`."""
    ticks = Ticks(run.ticks)
    dwells, slices, exclusions = _average_dwells(run, ticks, config, mode)
    _form_differences(dwells, exclusions, mode)  # Refuses at once if there is nothing to compare.
    warnings: list[str] = []
    time_s = dwells["time_s"].to_numpy()
    held_rad = float(dwells["angle_rad"].median())

    gradients: dict[int, Gradient] = {}
    swings, fitted = pd.DataFrame(), None
    believed_Hz = config.pendulum.frequency
    if mode == "servo":
        starts_s = run.dwells["start_s"].to_numpy(float)
        gradients, swings, dropped = measure_gradients(
            run.bridge, ticks, starts_s, held_rad, config
        )
        exclusions += dropped
        warnings += _unbracketed(time_s, gradients) + _wandering(gradients)
        believed_Hz = _checked_frequency_Hz(swings, config, warnings)
    else:
        fitted = _pooled_frequency(dwells, config, warnings)

    frequency = fitted or Estimate(believed_Hz, 0.0)
    balance = _Balance(gradients, held_rad, 2 * math.pi * frequency.value, config)
    terms = balance.terms(dwells)
    dwells["torque_Nm"] = terms["electric"] + terms["spring"] + terms["inertial"]
    differences = _without_outliers(dwells, exclusions, config, mode)
    dwells["weight"] = weight = differences.mean_weights()
    per_k, per_curvature = balance.per_k(dwells), balance.per_curvature(dwells)
    u_gradients_Nm = math.hypot(
        *(
            g.u_of(time_s, weight * per_k[p], weight @ per_curvature[p])
            for p, g in gradients.items()
        )
    )
    electric, spring, inertial, per_delay = map(float, weight @ terms.to_numpy())
    if mode != "servo":  # The swing cancels between the two, and leaves κ times the equilibrium.
        spring, inertial = spring + inertial, 0.0
    u_period_Nm = abs(spring) * 2 * frequency.u / frequency.value

    k = {pair: g.at(time_s) for pair, g in gradients.items()}
    voltmeter1_share = 1.0
    if gradients and electric:
        # V1 ∂/∂V1 of the three squares: ⟨ΔV12²⟩ + V1² − V2², 2 V1² and 0.
        by_v1_Nm = weight @ (k[12] * (per_k[12] + per_k[13] - per_k[23]) + 2 * k[13] * per_k[13])
        voltmeter1_share = float(by_v1_Nm / electric)

    slices = slices[slices["number"].isin(dwells["number"][weight != 0])]
    if len(slices) and (
        fit := fit_transient(balance.terms(slices).assign(number=slices["number"]), config)
    ):
        # κ and I now come from the electric torque, so all of ΔN scales as that does.
        parts_Nm = np.array([spring, inertial, per_delay])
        whole_Nm = electric + float(parts_Nm @ fit.factors)
        u_gradients_Nm *= abs(whole_Nm / electric)
        u_period_Nm = math.sqrt(max(parts_Nm @ fit.covariance @ parts_Nm, 0))
        electric, spring, inertial, per_delay = whole_Nm, 0.0, 0.0, 0.0
        dwells["torque_Nm"] = terms["electric"] + terms[TERMS] @ fit.factors

    torque_Nm = dwells["torque_Nm"].to_numpy()
    values_Nm = differences.of(torque_Nm)
    if len(differences) < FEWEST_FOR_SCATTER:
        u_torque_Nm, dof = differences.expected(config)[1], math.inf
        warnings.append(
            f"Too few {mode} differences ({len(differences)}) to show their scatter; "
            "u_a rests on the expected noise in [noise]."
        )
    else:
        # The blocks' own noise is counted with the gradients, so it is kept out of this scatter.
        steady_Nm = torque_Nm + sum(
            (g.trend(time_s) - k[p]) * per_k[p] for p, g in gradients.items()
        )
        u_torque_Nm = differences.u_of_mean(min(values_Nm, differences.of(steady_Nm), key=np.var))
        dof = (len(differences) - 1) / 2

    settling_error = 0.0
    if "missed_rad_s2" in dwells:
        missed_Nm = mass_model(config).inertia_kg_m2 * dwells["missed_rad_s2"].to_numpy()
        settling_error = seen_error(missed_Nm, weight, electric + spring)

    share = np.abs(weight) / np.abs(weight).sum()
    shown = ["number", "time_s", "start_s", "end_s", "position", "torque_Nm", "weight"]
    return Signal(
        mode=mode,
        estimator=config.analysis.estimator,
        electric_Nm=electric,
        voltmeter1_share=voltmeter1_share,
        spring_Nm=spring,
        inertial_Nm=inertial,
        per_delay_Nm_s=per_delay,
        u_torque_Nm=u_torque_Nm,
        dof=dof,
        u_gradients_Nm=u_gradients_Nm,
        u_period_Nm=u_period_Nm,
        sd_Nm=float(values_Nm.std(ddof=1)) if len(values_Nm) > 1 else math.nan,
        dwells=dwells.loc[weight != 0, shown + ["frequency_Hz"] * (mode != "servo")],
        differences=pd.DataFrame(
            {"time_s": time_s[differences.dwells[:, 1]], "difference_Nm": values_Nm}
        ),
        gradients={
            f"k{pair}": Estimate(float(share @ k[pair]), g.u_of(time_s, share))
            for pair, g in gradients.items()
        },
        swings=swings,
        frequency_Hz=fitted,
        settling_error=settling_error,
        exclusions=tuple(sorted(exclusions, key=lambda each: (each.kind, each.number))),
        warnings=tuple(warnings),
    )


@dataclass(frozen=True)
class _Balance:
    """The equation of motion, applied to a table of the means that `average_dwell` gives.

    −N_el = ½ Σ k(t, φ) ⟨ΔV²⟩, in which k(t, φ) = k(t) − curvature × (φ − held angle).
    """

    gradients: dict[int, Gradient]
    held_rad: float
    omega_rad_s: float
    config: Config

    def per_k(self, means: pd.DataFrame) -> dict[int, np.ndarray]:
        return {pair: means[f"square{pair}"].to_numpy() / 2 for pair in self.gradients}

    def per_curvature(self, means: pd.DataFrame) -> dict[int, np.ndarray]:
        return {
            pair: per_k * self.held_rad - means[f"moment{pair}"].to_numpy() / 2
            for pair, per_k in self.per_k(means).items()
        }

    def terms(self, means: pd.DataFrame) -> pd.DataFrame:
        """Return −N_el, κ φ and I φ'' with the damping, in N m; and d(−N_el) / d(drive delay)."""
        per_k, per_curvature = self.per_k(means), self.per_curvature(means)
        electric, per_delay = np.zeros((2, len(means)))
        for pair, gradient in self.gradients.items():
            k = gradient.at(means["time_s"].to_numpy())
            electric += k * per_k[pair] + gradient.curvature_F_rad2 * per_curvature[pair]
            per_delay += k * means[f"per_delay{pair}"].to_numpy() / 2
        inertia, omega = mass_model(self.config).inertia_kg_m2, self.omega_rad_s
        damping = omega / self.config.pendulum.q * means["rate_rad_s"]
        return pd.DataFrame(
            {
                "electric": electric,
                "spring": inertia * omega**2 * (means["angle_rad"] - self.held_rad),
                "inertial": inertia * (means["acceleration_rad_s2"] + damping),
                "per_delay": per_delay,
            }
        )


def _average_dwells(
    run: RunData, ticks: Ticks, config: Config, mode: str
) -> tuple[pd.DataFrame, pd.DataFrame, list[Exclusion]]:
    """Return a row for each usable dwell, one for each slice of its transient, and the rest.

    Only dwells with the same `series` may be compared.
    """
    table = run.dwells
    if beyond := [number for number in config.analysis.exclude if number > len(table)]:
        raise InputError(f"There is no dwell {beyond[0]} to exclude; this run has {len(table)}.")
    start_s = table["start_s"].to_numpy(float)
    readings_before = np.searchsorted(np.sort(run.bridge["time_s"].to_numpy(float)), start_s)
    restart = table["restart"].to_numpy() if "restart" in table else np.zeros(len(table))
    breaks = (np.diff(readings_before) != 0) | (np.diff(restart) != 0)
    if len(table) > 1:
        breaks |= np.diff(start_s) > 3 * np.median(np.diff(start_s))
    series = np.concatenate([[0], breaks.cumsum()])
    gains = voltmeter_gains(run, config)

    rows, exclusions = [], []
    slices: dict[str, list[float]] = defaultdict(list, number=[])
    for index, dwell in enumerate(table.to_dict("records")):
        if dwell["mode"] != mode:
            continue
        try:
            if index + 1 in config.analysis.exclude:
                raise Unusable("excluded by the user")
            if isinstance(reason := dwell.get("excluded"), str) and reason:
                raise Unusable(reason)
            means, sliced = average_dwell(
                ticks, dwell["start_s"], dwell["end_s"], mode, config, gains
            )
            rows.append(dwell | means | {"number": index + 1, "series": series[index]})
            if sliced:
                count = len(sliced["angle_rad"])
                sliced["number"] = np.full(count, index + 1)
                sliced["time_s"] = np.full(count, means["time_s"])
                for name, values in sliced.items():
                    slices[name].extend(values)
        except Unusable as unusable:
            exclusions.append(Exclusion("dwell", index + 1, str(unusable)))
    if mode != "servo" and rows:
        limit_rad = 10 * np.median([row["residual_rad"] for row in rows]) + 1e-7
        reason = "disturbed: the angle's residuals are over 10 times the usual"
        exclusions += [
            Exclusion("dwell", row["number"], reason)
            for row in rows
            if row["residual_rad"] > limit_rad
        ]
        rows = [row for row in rows if row["residual_rad"] <= limit_rad]
    return pd.DataFrame(rows), pd.DataFrame(slices), exclusions


def _form_differences(dwells: pd.DataFrame, exclusions: list[Exclusion], mode: str) -> Differences:
    dropped = [each for each in exclusions if each.kind == "dwell"]
    if len(dwells) >= 3:
        is_in = ~dwells["number"].isin([each.number for each in dropped])
        follows = (dwells["number"].diff() == 1) & (dwells["series"].diff() == 0)
        differences = Differences.form(
            dwells["time_s"].to_numpy(),
            dwells["span_s"].to_numpy(),
            (dwells["position"] == "ccw").to_numpy(),
            (follows & is_in & is_in.shift(fill_value=False)).to_numpy(),
        )
        if len(differences):
            return differences
    why = (
        f", and {len(dropped)} left out (dwell {dropped[0].number}: {dropped[0].reason})"
        if dropped
        else ""
    )
    raise InputError(
        f"A torque difference takes three good {mode} dwells in a row, at alternating positions; "
        f"this run has no such three among {len(dwells)} usable dwells{why}."
    )


def _without_outliers(
    dwells: pd.DataFrame, exclusions: list[Exclusion], config: Config, mode: str
) -> Differences:
    """Add outlying dwells to `exclusions`, the wildest first, and return the differences left."""
    differences = _form_differences(dwells, exclusions, mode)
    floor_Nm = differences.expected(config)[0] / 2
    torque_Nm, limit = dwells["torque_Nm"].to_numpy(), config.analysis.outlier_sigma
    floor_Nm = max(floor_Nm, 1e-6 * abs(float(np.median(differences.of(torque_Nm)))))
    while outlier := worst_outlier(differences, torque_Nm, floor_Nm, limit):
        reason = f"outlier: a difference lies {outlier[1]:.0f} standard deviations from the median"
        exclusions.append(Exclusion("dwell", int(dwells["number"].iloc[outlier[0]]), reason))
        differences = _form_differences(dwells, exclusions, mode)
    return differences


def _checked_frequency_Hz(swings: pd.DataFrame, config: Config, warnings: list[str]) -> float:
    """Return pendulum.frequency, or what the swings make of it if they contradict it."""
    configured_Hz, error = config.pendulum.frequency, config.budget.frequency
    seen_Hz = float(swings["frequency_Hz"].median())
    implied_Hz = seen_Hz / (1 + error.value)  # The budget applies that correction later.
    if abs(implied_Hz / configured_Hz - 1) <= max(3 * error.u, _SWING_FREQUENCY_SHIFT):
        return configured_Hz
    warnings.append(
        f"The swings have a frequency of {seen_Hz:.5g} Hz, which is used in place of "
        f"pendulum.frequency = {configured_Hz:g} Hz."
    )
    return implied_Hz


def _pooled_frequency(dwells: pd.DataFrame, config: Config, warnings: list[str]) -> Estimate | None:
    """Return the weighted mean of the dwells' frequencies. Phase noise goes as 1 / amplitude."""
    swinging = dwells[dwells["amplitude_rad"] > 5 * dwells["residual_rad"] + 1e-8]
    if len(swinging) < 2:
        warnings.append(
            f"The pendulum hardly swung within a third of pendulum.frequency, so κ rests on that "
            f"key's {config.pendulum.frequency:g} Hz, not on the data; check it."
        )
        return None
    frequency_Hz = swinging["frequency_Hz"].to_numpy()
    weight = (swinging["amplitude_rad"] ** 2 * swinging["span_s"]).to_numpy()
    pulls = (frequency_Hz - np.median(frequency_Hz)) * np.sqrt(weight)
    if len(pulls) >= 7 and (sd := robust_sd(pulls)):
        is_in = np.abs(pulls) <= config.analysis.outlier_sigma * sd
        frequency_Hz, weight = frequency_Hz[is_in], weight[is_in]
    mean_Hz = float(np.average(frequency_Hz, weights=weight))
    variance = np.average((frequency_Hz - mean_Hz) ** 2, weights=weight) / (len(weight) - 1)
    return Estimate(mean_Hz, math.sqrt(variance))


def _unbracketed(time_s: np.ndarray, gradients: dict[int, Gradient]) -> list[str]:
    first_s = max(g.time_s[0] for g in gradients.values())
    last_s = min(g.time_s[-1] for g in gradients.values())
    if outside := np.count_nonzero((time_s < first_s) | (time_s > last_s)):
        how = "extrapolated" if last_s > first_s else "taken as constant, though they may drift"
        return [
            f"{outside} dwells lack a gradient block on one side; there the gradients are {how}."
        ]
    return []


def _wandering(gradients: dict[int, Gradient]) -> list[str]:
    if wander := max(gradients[pair].wander() for pair in (13, 23)):
        return [
            f"The gradient blocks scatter by {wander * 1e6:.0f} ppm about a steady drift, more "
            "than their swings explain. What the gradients do between blocks is not in u_a; "
            "look at them in `bigg report`, and shorten schedule.gradient_interval."
        ]
    return []
