"""Whether the recorded conditions from which G is corrected can be believed."""

from collections.abc import Iterator

import numpy as np

from bigg.analysis.checks.common import NEGLIGIBLE
from bigg.analysis.physics.masses import mass_model
from bigg.analysis.reduction.channels import during_dwells
from bigg.analysis.reduction.run_data import RunData, clock_rate
from bigg.analysis.reduction.signal import Signal
from bigg.core.config import Config
from bigg.core.doubts import Doubt

_WIDEST_K = 2.0  # A laboratory for G holds its temperature ten times as well.
_FARTHEST_K = 5.0
_WIDEST_PRESSURE_RATIO = 10
_FARTHEST = 2.5e-3  # From an extremum, in moves. Γ is then some 30 ppm lower.


def conditions(run: RunData, config: Config, signal: Signal) -> Iterator[Doubt]:
    """Doubt the temperatures, pressure, clock and carousel angles, where G depends on them."""
    expansion = config.corrections.thermal_expansion
    for column in ("disc_K", "carousel_K") if expansion.enabled else ():
        kelvins = during_dwells(run.environment, column, signal.dwells)
        if np.ptp(kelvins) > _WIDEST_K or abs(kelvins.mean() - expansion.reference) > _FARTHEST_K:
            yield Doubt(
                "implausible_temperature",
                f"G is corrected for a {column} of {kelvins.min():.1f} to {kelvins.max():.1f} K, "
                f"with sizes that hold at {expansion.reference:g} K.",
                "Check that thermometer.",
            )
    if config.corrections.pressure.enabled:
        pascals = during_dwells(run.environment, "pressure_Pa", signal.dwells)
        if pascals.max() > _WIDEST_PRESSURE_RATIO * pascals.min():
            yield Doubt(
                "implausible_pressure",
                f"G is corrected for a pressure_Pa of {pascals.min():.2g} to {pascals.max():.2g} "
                "Pa.",
                "Check the gauge.",
            )
    needs_clock = signal.frequency_Hz or signal.inertial_Nm
    if needs_clock and (clock := clock_rate(run.environment)) and abs(clock.rate) > NEGLIGIBLE:
        yield Doubt(
            "implausible_clock",
            f"utc_s gains {clock.rate * 1e6:+.0f} ppm on time_s, more than a computer's clock "
            "should, and the intervals are corrected for it.",
            "Check that UTC is right.",
        )
    if config.masses.has_geometry and "carousel_deg" in run.dwells:
        model, dwells = mass_model(config), signal.dwells
        stood_deg = run.dwells["carousel_deg"].to_numpy(float)[dwells["number"].to_numpy() - 1]
        best_deg = dwells["position"].map(model.angle_deg).to_numpy()
        off_deg = np.abs(stood_deg - best_deg).max()
        if off_deg > _FARTHEST * abs(model.angle_ccw_deg - model.angle_cw_deg):
            yield Doubt(
                "carousel_off_extrema",
                f"carousel_deg is up to {off_deg:.3g}° from the geometry's extrema, and Γ is taken "
                "where it says.",
                "Check its zero and its unit.",
            )


def clock_doubts(run: RunData) -> Iterator[Doubt]:
    """Doubt the clock by which a period was timed."""
    clock = clock_rate(run.environment)
    if clock is None and run.bench == "hardware":
        yield Doubt(
            "no_utc",
            "There is no usable UTC to check the host's clock.",
            "Make budget.timing cover it.",
        )
    if clock is not None and clock.steps:
        yield Doubt(
            "utc_steps",
            f"UTC stepped {clock.steps} time(s), and the clock's rate was fitted between the "
            "steps.",
            "If the host is only ever stepped, not slewed, make budget.timing cover it.",
        )
