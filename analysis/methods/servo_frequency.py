"""The pendulum's own frequency, as the swings of the gradient blocks tell it."""

import math

import pandas as pd

from bigg.analysis.checks.common import is_known, is_ours
from bigg.analysis.fits.estimate import Estimate
from bigg.analysis.physics.masses import NOMINAL_G, mass_model
from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import Config
from bigg.core.doubts import Doubt

# Pair 13 has the bridge's voltage on electrode 1, so across pairs 12 and 13; and so on.
_LIVE_PAIRS = {12: (12, 13), 13: (12, 13), 23: (12, 23)}
_CONTRADICTS = 3.0  # Standard uncertainties.
_MEDIAN = math.sqrt(math.pi / 2)  # A median is so much less certain than a mean.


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
    if not is_known(run, config.bridge, "voltage"):  # It lay between 0 and a bridge's highest.
        softening, u_softening = 0.0, math.hypot(softening / 2, u_softening)
    if is_ours(run):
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
    doubts.append(
        Doubt(
            "swing_frequency",
            f"The swings have a frequency of {seen.value:.5g} Hz, which is used in place of "
            f"pendulum.frequency = {configured_Hz:g} Hz.",
        )
    )
    return implied_Hz
