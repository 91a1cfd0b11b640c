"""What a campaign shows of its pendulum besides ΔN: period, Q, zero and drift."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bigg.analysis.fits.estimate import Estimate
from bigg.analysis.reduction.scaling import Torque
from bigg.core.methods import at_first_position

_SEEN = 2.0  # Standard uncertainties. A smaller decay sets no upper limit on Q.


@dataclass(frozen=True)
class PendulumState:
    """The zero is the free equilibrium, midway between the two positions of the masses.

    What comes from the dwells' torques is blinded with them, or its ratio to them would be the
    factor. The angle that was read is not, or it would show the factor against an open run's zero.
    """

    period_s: Estimate | None
    q: Estimate | None
    angle_rad: float
    twist_rad: Torque
    """From that angle to the zero: the mean torque over κ."""
    u_zero_rad: Torque
    drift_rad_s: Torque
    u_drift_rad_s: Torque

    @property
    def figures(self) -> dict[str, Estimate]:
        """Those that were measured, by their keys in the JSON."""
        figures = {
            "period": self.period_s,
            "Q": self.q,
            "zero": Estimate(self.angle_rad + self.twist_rad, self.u_zero_rad),
            "drift": Estimate(self.drift_rad_s, self.u_drift_rad_s),
        }
        return {key: figure for key, figure in figures.items() if figure}


def pendulum_state(
    dwells: pd.DataFrame, rest_rad: np.ndarray, swings: pd.DataFrame, fitted_Hz: Estimate | None
) -> PendulumState:
    """`rest_rad` is where each dwell's torque would leave the free pendulum.

    `swings` has a row for each free oscillation. `fitted_Hz` is their frequency, if it is known.
    """
    is_first, time_s = at_first_position(dwells), dwells["time_s"].to_numpy()

    def midway(values: np.ndarray) -> float:
        return float(values[is_first].mean() + values[~is_first].mean()) / 2

    # A strip's zero walks, so its steps are independent, and its values are not.
    lapse_s, side_steps = np.diff(time_s), np.diff(is_first.astype(float))
    design = np.column_stack([lapse_s, side_steps]) / np.sqrt(lapse_s)[:, None]
    steps = np.diff(rest_rad) / np.sqrt(lapse_s)
    drift_rad_s, shift_rad = np.linalg.lstsq(design, steps)[0]
    dof = len(steps) - 2
    variance = np.sum((steps - design @ [drift_rad_s, shift_rad]) ** 2) / dof if dof else math.nan
    strayed_rad = rest_rad - drift_rad_s * time_s - shift_rad * is_first
    angle_rad = midway(dwells["angle_rad"].to_numpy())
    return PendulumState(
        *_period_and_q(swings, fitted_Hz),
        angle_rad=angle_rad,
        twist_rad=midway(rest_rad) - angle_rad,
        u_zero_rad=float(strayed_rad.std(ddof=2)) if dof else math.nan,
        drift_rad_s=float(drift_rad_s),
        u_drift_rad_s=math.sqrt(variance / np.ptp(time_s)),
    )


def weighted_mean(values: np.ndarray, weight: np.ndarray) -> Estimate:
    """Return it with the uncertainty that the values' own scatter gives it."""
    mean = float(np.average(values, weights=weight))
    variance = np.average((values - mean) ** 2, weights=weight) / (len(weight) - 1)
    return Estimate(mean, math.sqrt(variance))


def _period_and_q(
    swings: pd.DataFrame, frequency: Estimate | None
) -> tuple[Estimate | None, Estimate | None]:
    if frequency is None or len(swings) < 2:
        return None, None
    decay = weighted_mean(swings["decay_per_s"].to_numpy(), swings["amplitude_rad"].to_numpy() ** 2)
    period = Estimate(1 / frequency.value, frequency.u / frequency.value**2)
    if decay.value <= _SEEN * decay.u:
        return period, None
    q = math.pi * frequency.value / decay.value
    return period, Estimate(q, q * decay.u / decay.value)
