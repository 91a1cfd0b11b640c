"""The rules by which readings, swings and dwells are left out for disagreeing with the others."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bigg.analysis.fits.sines import least_squares
from bigg.analysis.reduction.differences import Differences
from bigg.analysis.reduction.exclusions import Cut, Exclusion
from bigg.core.config import Config

FEWEST_FOR_OUTLIERS = 7
WILD = 10  # Standard deviations. A reading nearer than that moves a gradient by about its own u.


def robust_sd(values: np.ndarray) -> float:
    """Return the standard deviation that the median absolute deviation implies."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def wild_readings(columns: list[np.ndarray], y: np.ndarray) -> np.ndarray:
    """Return a mask of the readings that lie far from the fit of `columns` to the others.

    The worst goes first, and the fit is repeated. At most a tenth of them are taken.
    """
    design, is_wild = np.array(columns), np.zeros(len(y), bool)
    # Few readings say little about their own scatter, and a median uses a third of what they say.
    limit = max(WILD, -stdtrit((len(y) - len(columns)) / 3, 1e-9))
    for _ in range(len(y) // 10):
        kept = np.flatnonzero(~is_wild)
        residuals = least_squares(list(design[:, kept]), y[kept])[1]
        if np.abs(residuals).max() <= WILD / 2 * np.median(np.abs(residuals)) * 1.4826:
            break
        worst = kept[np.abs(residuals).argmax()]
        others = kept[kept != worst]
        found, residuals = least_squares(list(design[:, others]), y[others])
        # Without noise, or with coarse rounding, most residuals may be 0.
        step = np.diff(np.unique(y)).min(initial=np.inf)
        sd = max(robust_sd(residuals), step / 2, 1e-5 * np.ptp(y[others]))
        if not abs(y[worst] - found @ design[:, worst]) > limit * sd:
            break
        is_wild[worst] = True
    return is_wild


def swing_faults(swings: pd.DataFrame, config: Config) -> list[Exclusion]:
    """Return the swings that are to be left out, each for one reason."""
    if swings.empty:
        return []
    k, residual_rad = swings["k_F_rad"], swings["residual_rad"]
    usual_F = swings.groupby("pair")["capacitance_F"].transform("median")
    fellows = swings.groupby(["pair", "block"])["k_F_rad"]
    deviation = k - fellows.transform("median")
    # The floors keep data without noise from having outliers.
    sd = max(robust_sd(deviation.to_numpy()), swings["u_k_F_rad"].median(), 1e-5 * k.abs().median())
    limit = config.analysis.outlier_sigma
    rules = {
        (
            Cut.OUTLIER,
            f"outlier: its gradient lies over {limit:g} standard deviations from its block's",
        ): ((deviation.abs() > limit * sd) & (fellows.transform("size") >= 3)),
        (Cut.DISTURBED, "disturbed: the angle's residuals are over 10 times the usual"): (
            residual_rad > 10 * residual_rad.median() + 1e-4 * swings["amplitude_rad"]
        ),
        (Cut.DISTURBED, "disturbed: the capacitance's residuals are over 10 times the usual"): (
            swings["residual_F"]
            > 10 * swings.groupby("pair")["residual_F"].transform("median")
            + 1e-4 * k.abs().median() * swings["amplitude_rad"]
        ),
        (Cut.WRONG_CONNECTION, "wrong connection: the capacitance is over 2 % from its pair's"): (
            (swings["capacitance_F"] - usual_F).abs() > 0.02 * usual_F.abs() + 1e-14
        ),
    }
    broken = {int(n): rule for rule, is_bad in rules.items() for n in swings["swing"][is_bad]}
    return [Exclusion("swing", number, *rule) for number, rule in broken.items()]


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
