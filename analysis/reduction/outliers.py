"""The rules by which swings and dwells are left out for disagreeing with their fellows."""

import numpy as np
import pandas as pd

from bigg.analysis.reduction.differences import Differences
from bigg.core.config import Config

FEWEST_FOR_OUTLIERS = 7


def robust_sd(values: np.ndarray) -> float:
    """Return the standard deviation that the median absolute deviation implies."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def swing_faults(swings: pd.DataFrame, config: Config) -> dict[int, str]:
    """Return the reason for each swing, by number, that is to be left out."""
    if swings.empty:
        return {}
    k, residual_rad = swings["k_F_rad"], swings["residual_rad"]
    usual_F = swings.groupby("pair")["capacitance_F"].transform("median")
    fellows = swings.groupby(["pair", "block"])["k_F_rad"]
    deviation = k - fellows.transform("median")
    # The floors keep data without noise from having outliers.
    sd = max(robust_sd(deviation.to_numpy()), swings["u_k_F_rad"].median(), 1e-5 * k.abs().median())
    limit = config.analysis.outlier_sigma
    rules = {
        f"outlier: its gradient lies over {limit:g} standard deviations from its block's": (
            (deviation.abs() > limit * sd) & (fellows.transform("size") >= 3)
        ),
        "disturbed: the angle's residuals are over 10 times the usual": (
            residual_rad > 10 * residual_rad.median() + 1e-4 * swings["amplitude_rad"]
        ),
        "wrong connection: the capacitance is over 2 % from its pair's": (
            (swings["capacitance_F"] - usual_F).abs() > 0.02 * usual_F.abs() + 1e-14
        ),
    }
    return {int(n): reason for reason, is_bad in rules.items() for n in swings["swing"][is_bad]}


def worst_outlier(
    differences: Differences, torque_Nm: np.ndarray, floor_Nm: float, limit: float
) -> tuple[int, float] | None:
    """Return the dwell that best explains the wildest difference, and how wild that is, in σ."""
    values_Nm = differences.of(torque_Nm)
    if len(values_Nm) < FEWEST_FOR_OUTLIERS:
        return None
    residuals_Nm = values_Nm - np.median(values_Nm)
    sd_Nm = max(robust_sd(values_Nm), floor_Nm)
    worst = int(np.abs(residuals_Nm).argmax())
    if not abs(residuals_Nm[worst]) > limit * sd_Nm:
        return None

    def explained(dwell: int) -> float:
        pattern = (differences.weights * (differences.dwells == dwell)).sum(axis=1)
        return float(abs(pattern @ residuals_Nm) / np.linalg.norm(pattern))

    return int(max(differences.dwells[worst], key=explained)), abs(residuals_Nm[worst]) / sd_Nm
