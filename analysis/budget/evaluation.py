"""From a signal to ΔN, Γ and G as uncertain numbers, through calibrations and corrections."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from GTC.lib import UncertainReal

from bigg.analysis.budget.bodies import body_effects
from bigg.analysis.budget.corrections import corrections, expansion, lab_effects
from bigg.analysis.budget.decomposition import Decomposition
from bigg.analysis.budget.ledger import Effect, Uncertain
from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.budget.unstated import covers
from bigg.analysis.reduction.run_data import clock_rate
from bigg.core.config.budget import Input

WITHIN_DWELL = "change within the dwells"
"""The name of a line of the budget."""

_VISIBLE = 1e-9  # A calibration that moves G by less gets no line among the corrections.


@dataclass(frozen=True)
class CorrectionLine:
    """G with the correction = (1 + `relative`) × G without it."""

    name: str
    relative: float
    u_relative: float


@dataclass(frozen=True)
class Evaluation:
    """ΔN and Γ of one method in one campaign, both corrected."""

    torque_Nm: UncertainReal
    gamma: UncertainReal
    stages: list[tuple[Effect, UncertainReal, UncertainReal]]
    """Each effect, with ΔN and Γ once it has acted. The first one does nothing."""
    unlisted: int
    """So many of them come first, and are shown only if they move G."""

    @property
    def G(self) -> UncertainReal:
        return self.torque_Nm / self.gamma

    @cached_property
    def corrections(self) -> tuple[CorrectionLine, ...]:
        lines = []
        for place, (before, (effect, torque_Nm, gamma)) in enumerate(pairwise(self.stages), 1):
            ratio = torque_Nm / gamma / (before[1] / before[2]) / (1 - effect.included)
            if place >= self.unlisted or abs(ratio.x - 1) > _VISIBLE:
                lines.append(CorrectionLine(effect.name, ratio.x - 1, ratio.u))
        return tuple(lines)


def evaluate(
    measurement: Measurement,
    sensitivities: Iterable[Effect],
    background_Nm: Decomposition | None = None,
) -> Evaluation:
    """Apply every effect in turn. `sensitivities` are the method's own calibrations.

    `background_Nm`, if measured, replaces the configured one.
    """
    signal, ledger = measurement.signal, measurement.ledger
    empty = measurement.config.masses.sources_removed
    passed_over = ["background"] if empty or background_Nm is not None else []
    unlisted = [Effect(""), *_calibrations(measurement, sensitivities)]
    unlisted += [*covers(measurement, passed_over), *_within_dwell(measurement)]
    built_in = list(corrections(measurement, passed_over))
    corrected = [*built_in, *lab_effects(measurement, built_in)]
    if background_Nm is not None:
        corrected.append(Effect("background", torque_Nm=-ledger.restore(background_Nm)))

    parts: list[Uncertain] = list(signal.parts_Nm)
    added_Nm: Uncertain = 0.0
    gamma, stages = ledger.exact(measurement.model.gamma), []
    for effect in (*unlisted, *corrected):
        factors = effect.electric, effect.spring, effect.inertial, effect.stiffness
        parts = [part * factor for part, factor in zip(parts, factors, strict=True)]
        added_Nm, gamma = added_Nm + effect.torque_Nm, gamma * effect.gamma
        stages.append((effect, sum(parts, added_Nm), gamma))

    prefix = "background " if empty else ""
    fitted = "period" if signal.frequency_Hz else "transient"
    torque_Nm = (
        sum(parts, added_Nm)
        + ledger.statistical(f"{prefix}torque statistics", signal.u_torque_Nm, signal.dof)
        + _error_of_gradients_Nm(measurement, prefix)
        + ledger.statistical(f"{prefix}{fitted} statistics", signal.u_period_Nm)
    )
    return Evaluation(torque_Nm, gamma, [] if empty else stages, len(unlisted))


def _error_of_gradients_Nm(measurement: Measurement, prefix: str) -> Uncertain:
    """Gradients from elsewhere are one error in all the campaigns that take them."""
    signal, ledger = measurement.signal, measurement.ledger
    if not (signal.gradients_from and signal.value_Nm):
        return ledger.statistical(f"{prefix}gradient statistics", signal.u_gradients_Nm)
    entry = Input(u=signal.u_gradients_Nm / abs(signal.value_Nm), source="analysis.gradients")
    return signal.value_Nm * ledger.systematic(signal.gradients_from, entry)


def _within_dwell(measurement: Measurement) -> Iterator[Effect]:
    """Cover what the slices show. Its cause is likely the same in every method and campaign."""
    slices, config = measurement.signal.slices, measurement.config
    if slices and slices.differ:
        entry = Input(u=slices.u_covering, source="ΔN in slices of the time since the move")
        error = measurement.ledger.systematic(WITHIN_DWELL, entry)
        if config.masses.sources_removed:
            yield Effect(WITHIN_DWELL, torque_Nm=-error * measurement.nominal_Nm)
        else:
            yield Effect.of_result(WITHIN_DWELL, 1 - error)


def _calibrations(measurement: Measurement, own: Iterable[Effect]) -> Iterator[Effect]:
    signal, ledger = measurement.signal, measurement.ledger

    def of_time(name: str, truth_per_reading: Uncertain) -> Effect:
        factor = truth_per_reading**-2
        spring = 1.0 if signal.frequency_Hz is None else factor
        return Effect(name, spring=spring, inertial=factor, stiffness=factor)

    yield Effect.of_angle("angle scale", 1 / (1 + measurement.input("budget.angle_scale")))
    yield from own
    if signal.frequency_Hz is None:  # Then κ rests on the configured one.
        yield Effect("frequency", spring=(1 + measurement.input("budget.frequency")) ** 2)
    yield from _geometry(measurement)
    if signal.per_delay_Nm_s:
        delay_s = measurement.input("budget.drive_delay")
        yield Effect("drive delay", torque_Nm=signal.per_delay_Nm_s * delay_s)
    if signal.frequency_Hz or signal.inertial_Nm:
        yield of_time("timing", 1 / (1 + measurement.input("budget.timing")))
        if (clock := clock_rate(measurement.run.environment)) is not None:
            error = ledger.statistical("host clock", clock.u) if clock.u > _VISIBLE else 0.0
            yield of_time("host clock", 1 + clock.rate + error)


def _geometry(measurement: Measurement) -> Iterator[Effect]:
    def factor(key: str) -> Uncertain:
        return 1 + measurement.input(f"budget.{key}")

    of = measurement.exponents()
    mass, pitch = factor("test_mass"), factor("test_pitch")
    if measurement.config.masses.disc_inertia is None:
        yield Effect.of_geometry("inertia", 1.0, factor("inertia"))
        mass_share = pitch_share = 0.0  # The inertia is known by other means.
    else:
        disc = 1 + of.disc_share * (factor("disc_inertia") - 1)
        yield Effect.of_geometry("disc inertia", 1.0, disc)
        mass_share, pitch_share = 1 - of.disc_share, of.pitch_share
    yield Effect.of_geometry("test mass", mass, 1 + mass_share * (mass - 1))
    yield Effect.of_geometry("test pitch", pitch**of.test_pitch, 1 + pitch_share * (pitch**2 - 1))
    yield Effect("source mass", gamma=factor("source_mass"))
    yield Effect("source pitch", gamma=factor("source_pitch") ** of.source_pitch)
    yield Effect("mass integration", gamma=factor("mass_integration"))
    yield from body_effects(measurement.model, measurement.ledger)
    disc_K = measurement.input("budget.disc_temperature")
    carousel_K = measurement.input("budget.carousel_temperature")
    yield expansion(measurement, "thermometers", disc_K, carousel_K)
    yield Effect("carousel angles", gamma=_at_recorded_angles(measurement))


def _at_recorded_angles(measurement: Measurement) -> float:
    """Return Γ of a geometry at the angles where the carousel stood, over its own Γ."""
    masses, used = measurement.config.masses, measurement.signal.dwells
    is_forecast, is_stiffness = measurement.run.dwells.empty, measurement.method.senses_stiffness
    if not masses.has_geometry or masses.sources_removed or is_forecast:
        return 1.0
    recorded = measurement.run.dwells.reindex(columns=["carousel_deg"])["carousel_deg"]
    angles_deg = recorded.to_numpy(float)[used["number"].to_numpy() - 1]
    if np.isnan(angles_deg).any():
        # Our campaigns drive to the extrema. Another program's went where it says.
        if measurement.run.bench != "outside" or not masses.has_own_angles or is_stiffness:
            return 1.0
        angles_deg = np.where(used["position"] == "ccw", masses.angle_ccw, masses.angle_cw)
    model = measurement.model
    per_G = model.stiffness_per_G if is_stiffness else model.torque_per_G
    distinct_deg, which = np.unique(angles_deg, return_inverse=True)
    return float(used["weight"].to_numpy() @ per_G(distinct_deg)[which] / model.gamma)
