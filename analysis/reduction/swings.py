"""One capacitance gradient from each swing, and which swings to leave out. k = dC/dθ = −dC/dφ."""

import cmath
import math
from typing import Any

import numpy as np
import pandas as pd

from bigg.analysis.fits.linear import least_squares, white_covariance
from bigg.analysis.fits.outliers import (
    DISTURBED,
    WILD,
    distances,
    is_disturbed,
    is_outlier,
    limit_for_few,
)
from bigg.analysis.fits.sines import fit_oscillation, tick_gain
from bigg.analysis.reduction.exclusions import Cut, Exclusion, Unusable
from bigg.analysis.reduction.ticks import Ticks
from bigg.core.config import Config
from bigg.core.errors import InputError

COLUMNS = (
    *("swing", "pair", "time_s", "k_F_rad", "u_k_F_rad", "curvature_F_rad2", "u_curvature_F_rad2"),
    *("capacitance_F", "centre_rad", "amplitude_rad", "frequency_Hz", "residual_rad"),
    *("residual_F", "decay_per_s", "u_amplitude_rad"),
)
_EXACT = 1e-5  # Of a swing. The fit of one without noise is good to about this.
_MOST_WILD = 0.1  # Of a swing's readings. With more, the swing itself is disturbed.
_OTHER_PAIR = 0.02  # Of a pair's capacitance. The pairs differ by more, and none drifts so far.
_STRAY_F = 1e-14  # The same for a capacitance that the bridge has nulled.


def fit_swing(
    time_s: np.ndarray, capacitance_F: np.ndarray, ticks: Ticks, config: Config
) -> dict[str, Any]:
    """Return the gradient at the centre of one swing, the curvature of C, and what they rest on.

    `is_wild` is a mask of the readings that were left out. The capacitance gets a phase
    of its own, so a delay between the two instruments does no harm.
    """
    if len(time_s) < 8 or time_s[-1] - time_s[0] < 0.8 * config.period_s:
        raise Unusable(Cut.SHORT, "cut short: less than 0.8 of a period, or than 8 readings")
    piece = ticks.piece(time_s[0], time_s[-1])
    angle = fit_oscillation(piece.time_s, piece.columns["angle_rad"], 2 * math.pi / config.period_s)
    if not angle.amplitude > 20 * angle.residual:
        raise Unusable(Cut.DISTURBED, "disturbed: the angle is not a free oscillation")
    omega, bridge_s = angle.omega_rad_s, config.bridge.integration_time
    amplitude_rad = angle.amplitude / tick_gain(omega, piece.tick_s)

    cos, sin = angle.waves(time_s)
    design = np.column_stack([np.ones_like(cos), cos, sin, cos**2 - sin**2, cos * sin])
    is_wild = wild_readings(design, capacitance_F)
    design, capacitance_F = design[~is_wild, :3], capacitance_F[~is_wild]
    _, a, b = least_squares(design, capacitance_F).coefficients
    # Curvature adds the square of the motion, so its phase follows from the fundamental's.
    phase = math.atan2(b, a)
    motion = design[:, 1:] @ (math.cos(phase), math.sin(phase))
    design = np.column_stack([design, 2 * motion**2 - 1])
    (mean_F, a, b, second_F), residuals = least_squares(design, capacitance_F)

    covariance = white_covariance(design, residuals)
    along = np.array([0, math.cos(phase), math.sin(phase), 0])
    # A late bridge reports an earlier swing, which was larger. The two phases tell how late.
    ratio = complex(a, b) / complex(angle.cosine, angle.sine)
    delay_s = math.remainder(cmath.phase(ratio), math.pi) / omega
    seen_rad = amplitude_rad * math.exp(angle.decay_per_s * delay_s)
    per_first = 1 / (seen_rad * tick_gain(omega, bridge_s))
    per_second = 4 / (seen_rad**2 * tick_gain(2 * omega, bridge_s))
    return {
        "time_s": angle.middle_s,
        "k_F_rad": -math.copysign(math.hypot(a, b), ratio.real) * per_first,
        "u_k_F_rad": math.sqrt(along @ covariance @ along) * per_first,
        "curvature_F_rad2": second_F * per_second,
        "u_curvature_F_rad2": math.sqrt(covariance[3, 3]) * per_second,
        "capacitance_F": mean_F,
        "centre_rad": angle.centre,
        "amplitude_rad": amplitude_rad,
        "u_amplitude_rad": angle.residual * math.sqrt(2 / len(piece.time_s)),
        "frequency_Hz": omega / (2 * math.pi),
        "decay_per_s": angle.decay_per_s,
        "residual_rad": angle.residual,
        "residual_F": float(residuals.std(ddof=design.shape[1])),
        "is_wild": is_wild,
    }


def fit_swings(
    bridge: pd.DataFrame, ticks: Ticks, config: Config
) -> tuple[pd.DataFrame, list[Exclusion]]:
    """Return a row of `COLUMNS` for each swing that fits, in order of time; and the rest."""
    time_s, capacitance_F = (bridge[name].to_numpy(float) for name in ("time_s", "capacitance_F"))
    pairs = bridge["pair"].to_numpy(int)
    if unknown := set(config.analysis.exclude_swings) - set(bridge["swing"].unique()):
        raise InputError(
            f"There is no swing {min(unknown)} to exclude; give numbers from the bridge table."
        )
    rows, exclusions = [], []
    for number, where in bridge.groupby("swing", sort=False).indices.items():
        try:
            if number in config.analysis.exclude_swings:
                raise Unusable(Cut.USER, "excluded by the user")
            if "excluded" in bridge and (why := bridge["excluded"].iloc[where[0]]):
                raise Unusable(Cut.MARKED, why)
            if np.ptp(pairs[where]):
                raise Unusable(Cut.WRONG_CONNECTION, "its readings name more than one pair")
            read = where[np.isfinite(capacitance_F[where])]
            fit = fit_swing(time_s[read], capacitance_F[read], ticks, config)
            reason = f"wild: over {WILD:g} standard deviations from its swing's sine"
            wild = read[fit.pop("is_wild")]
            exclusions += [Exclusion("bridge reading", int(i) + 1, Cut.WILD, reason) for i in wild]
            rows.append({"swing": int(number), "pair": pairs[where[0]], **fit})
        except Unusable as unusable:
            exclusions.append(Exclusion("swing", int(number), unusable.code, str(unusable)))
    return pd.DataFrame(rows, columns=COLUMNS).sort_values("time_s", ignore_index=True), exclusions


def wild_readings(design: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Mark the readings that lie far from the fit of `design` to the others.

    The worst goes first, and the fit is repeated.
    """
    is_wild, limit = np.zeros(len(y), bool), limit_for_few(WILD, len(y) - design.shape[1])
    for _ in range(int(_MOST_WILD * len(y))):
        kept = np.flatnonzero(~is_wild)
        off = distances(least_squares(design[kept], y[kept]).residuals)
        if off.max() <= WILD / 2:  # A reading pulls the fit toward itself, but not by half.
            break
        others = np.delete(kept, off.argmax())
        residuals = y[kept] - design[kept] @ least_squares(design[others], y[others]).coefficients
        step = np.diff(np.unique(y)).min(initial=np.inf)
        floor = max(step / 2, _EXACT * np.ptp(y[others]))
        if not is_outlier(residuals, limit, floor)[off.argmax()]:
            break
        is_wild[kept[off.argmax()]] = True
    return is_wild


def swing_faults(swings: pd.DataFrame, config: Config) -> list[Exclusion]:
    """Return the swings that are to be left out, each for one reason."""
    if swings.empty:
        return []
    faults = {}

    def cut(is_bad: np.ndarray | pd.Series, code: Cut, reason: str) -> None:
        for number in swings["swing"][is_bad].tolist():
            faults[number] = Exclusion("swing", number, code, reason)

    limit, fellows = config.analysis.outlier_sigma, swings.groupby(["pair", "block"])["k_F_rad"]
    exact_F_rad = _EXACT * swings["k_F_rad"].abs().median()
    deviation = (swings["k_F_rad"] - fellows.transform("median")).to_numpy()
    is_far = is_outlier(deviation, limit, max(swings["u_k_F_rad"].median(), exact_F_rad))
    reason = f"outlier: its gradient lies over {limit:g} standard deviations from its block's"
    cut(is_far & (fellows.transform("size") >= 3), Cut.OUTLIER, reason)

    amplitude_rad, large = swings["amplitude_rad"].to_numpy(), f"over {DISTURBED:g} times the usual"
    is_rough = is_disturbed(swings["residual_rad"].to_numpy(), _EXACT * amplitude_rad)
    cut(is_rough, Cut.DISTURBED, f"disturbed: the angle's residuals are {large}")
    residual_F = swings["residual_F"].to_numpy()
    for own in swings.groupby("pair").indices.values():
        is_rough[own] = is_disturbed(residual_F[own], exact_F_rad * amplitude_rad[own])
    cut(is_rough, Cut.DISTURBED, f"disturbed: the capacitance's residuals are {large}")

    usual_F = swings.groupby("pair")["capacitance_F"].transform("median")
    is_other = (swings["capacitance_F"] - usual_F).abs() > _OTHER_PAIR * usual_F.abs() + _STRAY_F
    reason = f"wrong connection: the capacitance is over {_OTHER_PAIR * 100:g} % from its pair's"
    cut(is_other, Cut.WRONG_CONNECTION, reason)
    return list(faults.values())
