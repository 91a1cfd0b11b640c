"""Which bridge readings, swings and dwells are left out for disagreeing with the others."""

import numpy as np
import pandas as pd

from bigg.analysis.fits.linear import least_squares
from bigg.analysis.fits.outliers import (
    DISTURBED,
    WILD,
    distances,
    is_disturbed,
    is_outlier,
    limit_for_few,
)
from bigg.analysis.reduction.differences import Differences
from bigg.analysis.reduction.exclusions import Cut, Exclusion
from bigg.core.config import Config

FEWEST_FOR_OUTLIERS = 7  # One dwell is in three differences, and the median needs a majority.

_EXACT = 1e-5  # Of a swing. The fit of one without noise is good to about this.
_MOST_WILD = 0.1  # Of a swing's readings. With more, the swing itself is disturbed.
_OTHER_PAIR = 0.02  # Of a pair's capacitance. The pairs differ by more, and none drifts so far.
_STRAY_F = 1e-14  # The same for a capacitance that the bridge has nulled.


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


def worst_outlier(
    differences: Differences, torque_Nm: np.ndarray, floor_Nm: float, limit: float
) -> tuple[int, float] | None:
    """Return the dwell that best explains the wildest difference, and how wild that is, in σ."""
    values_Nm = differences.of(torque_Nm)
    if len(values_Nm) < FEWEST_FOR_OUTLIERS:
        return None
    sigmas = distances(values_Nm, floor_Nm)
    if not sigmas.max() > limit:
        return None

    def explained(dwell: int) -> float:
        pattern = (differences.weights * (differences.dwells == dwell)).sum(axis=1)
        return float(abs(pattern @ (values_Nm - np.median(values_Nm))) / np.linalg.norm(pattern))

    return int(max(differences.dwells[sigmas.argmax()], key=explained)), float(sigmas.max())
