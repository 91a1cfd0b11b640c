"""What a campaign shows of its pendulum besides ΔN: period, Q, zero and drift."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bigg.analysis.fits.estimate import Estimate
from bigg.analysis.physics.masses import NOMINAL_G, mass_model
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.scaling import Torque
from bigg.core.config import Config
from bigg.core.doubts import Doubt
from bigg.core.methods import at_first_position

_SEEN = 2.0  # Standard uncertainties. A smaller decay sets no upper limit on Q.
# Pair 13 has the bridge's voltage on electrode 1, so across pairs 12 and 13; and so on.
_LIVE_PAIRS = {12: (12, 13), 13: (12, 13), 23: (12, 23)}
_CONTRADICTS = 3.0  # Standard uncertainties.
_MEDIAN = math.sqrt(math.pi / 2)  # A median is so much less certain than a mean.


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
    period_s, q = None, None
    if fitted_Hz and len(swings) > 1:
        period_s = Estimate(1 / fitted_Hz.value, fitted_Hz.u / fitted_Hz.value**2)
        weight = swings["amplitude_rad"].to_numpy() ** 2
        decay = weighted_mean(swings["decay_per_s"].to_numpy(), weight)
        if decay.value > _SEEN * decay.u:
            value = math.pi * fitted_Hz.value / decay.value
            q = Estimate(value, value * decay.u / decay.value)
    return PendulumState(
        period_s=period_s,
        q=q,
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


def free_frequency_Hz(run: RunData, config: Config, swings: pd.DataFrame) -> Estimate:
    """Return the frequency without the bridge, whose voltage takes ½ V² d²C/dθ² from κ.

    In our own gradient blocks the masses stand at zero torque, and their stiffness goes too.
    """
    seen_Hz, pairs = float(swings["frequency_Hz"].median()), swings.groupby("pair")
    shares = swings["pair"].map(_LIVE_PAIRS).explode().value_counts() / len(swings)
    variances = (swings["u_curvature_F_rad2"] ** 2).groupby(swings["pair"]).mean() / pairs.size()
    model = mass_model(config)
    stiffness = model.inertia_kg_m2 * (math.tau * seen_Hz) ** 2
    per_curvature = config.bridge.voltage**2 / 2 / stiffness
    softening = per_curvature * (shares * pairs["curvature_F_rad2"].mean()).sum()
    u_softening = per_curvature * math.sqrt((shares**2 * variances).sum())
    if not run.is_described_by(config.bridge, "voltage"):
        # It lay between 0 and a bridge's highest.
        softening, u_softening = 0.0, math.hypot(softening / 2, u_softening)
    if run.is_ours:
        softening -= NOMINAL_G * float(model.stiffness_per_G(model.angle_zero_deg)) / stiffness
    u_Hz = math.hypot(seen_Hz * u_softening / 2, _MEDIAN * swings["frequency_Hz"].sem())
    return Estimate(seen_Hz * math.sqrt(1 + softening), u_Hz)


def checked_frequency_Hz(config: Config, seen: Estimate | None, doubts: list[Doubt]) -> float:
    """Return pendulum.frequency, or what the swings have `seen` if that contradicts it."""
    configured_Hz, error = config.pendulum.frequency, config.budget.frequency
    if seen is None:  # The gradients were stated.
        return configured_Hz
    implied_Hz = seen.value / (1 + error.value)  # The budget applies that correction later.
    # Masses at zero torque add a stiffness too, but where they stood in a block is not recorded.
    model = mass_model(config)
    by_masses = NOMINAL_G * abs(float(model.stiffness_per_G(model.angle_zero_deg)))
    by_masses /= 2 * model.inertia_kg_m2 * (math.tau * configured_Hz) ** 2
    allowed = _CONTRADICTS * math.hypot(error.u, seen.u / seen.value) + by_masses
    if abs(implied_Hz / configured_Hz - 1) <= allowed:
        return configured_Hz
    text = (
        f"The swings have a frequency of {seen.value:.5g} Hz, which is used in place of "
        f"pendulum.frequency = {configured_Hz:g} Hz."
    )
    doubts.append(Doubt("swing_frequency", text))
    return implied_Hz
