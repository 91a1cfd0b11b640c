"""From a signal to ΔN, Γ and G as uncertain numbers, through calibrations and corrections."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from GTC import ureal, value
from GTC.lib import UncertainReal

from bigg.analysis.budget.corrections import Case, corrections, expansion
from bigg.analysis.budget.ledger import Effect, Uncertain
from bigg.analysis.physics.masses import mass_model
from bigg.analysis.physics.sensitivities import exponents
from bigg.analysis.reduction.environment import clock_rate
from bigg.analysis.reduction.run_data import RunData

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
    corrections: tuple[CorrectionLine, ...]


def bench_of(run: RunData) -> str:
    """Return the bench that made the data, or "outside". No revised setting changes it."""
    return str(run.metadata.get("bench", run.config.bench))


def uncalibrated_voltmeters(case: Case) -> list[str]:
    """Return the real voltmeters that rely on the nominal bandwidth correction."""
    if case.signal.mode != "servo" or bench_of(case.run) != "hardware":
        return []
    names = ("voltmeter1", "voltmeter2")
    return [name for name in names if getattr(case.config, name).calibration is None]


def evaluate(case: Case, background_Nm: UncertainReal | None = None) -> Evaluation:
    """Apply every effect in turn. `background_Nm`, if measured, replaces the configured one."""
    signal, ledger = case.signal, case.ledger
    empty = case.config.masses.sources_removed
    corrected = list(corrections(case))
    if empty or background_Nm is not None:
        corrected = [effect for effect in corrected if effect.name != "background"]
    if background_Nm is not None:
        corrected.append(Effect("background", torque_Nm=-background_Nm))

    parts: list[Uncertain] = [signal.electric_Nm, signal.spring_Nm, signal.inertial_Nm]
    added_Nm: Uncertain = 0.0
    gamma = ureal(mass_model(case.config).gamma, 0.0)
    lines = []
    for effect, always in [(e, False) for e in _calibrations(case)] + [
        (e, True) for e in corrected
    ]:
        before = parts, added_Nm, gamma
        factors = effect.electric, effect.spring, effect.inertial
        parts = [part * factor for part, factor in zip(parts, factors, strict=True)]
        added_Nm, gamma = added_Nm + effect.torque_Nm, gamma * effect.gamma
        moves = value(effect.torque_Nm) or any(value(f) != 1 for f in (*factors, effect.gamma))
        if not empty and (always or moves):
            ratio = sum(parts, added_Nm) / gamma / (sum(before[0], before[1]) / before[2])
            if always or abs(ratio.x - 1) > _VISIBLE:
                lines.append(CorrectionLine(effect.name, ratio.x - 1, ratio.u))

    prefix = "background " if empty else ""
    fitted = "transient" if signal.mode == "servo" else "period"
    torque_Nm = (
        sum(parts, added_Nm)
        + ledger.statistical(f"{prefix}torque statistics", signal.u_torque_Nm, signal.dof)
        + ledger.statistical(f"{prefix}gradient statistics", signal.u_gradients_Nm)
        + ledger.statistical(f"{prefix}{fitted} statistics", signal.u_period_Nm)
    )
    return Evaluation(torque_Nm, gamma, tuple(lines))


def _calibrations(case: Case) -> Iterator[Effect]:
    yield Effect.of_angle("angle scale", 1 / (1 + case.input("budget.angle_scale")))
    yield from _servo(case) if case.signal.mode == "servo" else _cavendish(case)
    if case.signal.frequency_Hz is None:  # Then κ rests on the configured one.
        yield Effect("frequency", spring=(1 + case.input("budget.frequency")) ** 2)
    yield from _geometry(case)
    if case.signal.per_delay_Nm_s:
        delay_s = case.input("budget.drive_delay")
        yield Effect("drive delay", torque_Nm=case.signal.per_delay_Nm_s * delay_s)
    if case.signal.mode == "cavendish" or case.signal.inertial_Nm:
        yield _time("timing", case, 1 / (1 + case.input("budget.timing")))
        if (clock := clock_rate(case.run.environment)) is not None:
            error = case.ledger.statistical("host clock", clock.u) if clock.u > _VISIBLE else 0.0
            yield _time("host clock", case, 1 + clock.rate + error)


def _time(name: str, case: Case, truth_per_reading: Uncertain) -> Effect:
    factor = truth_per_reading**-2
    fitted = case.signal.frequency_Hz is not None
    return Effect(name, spring=factor if fitted else 1.0, inertial=factor)


def _servo(case: Case) -> Iterator[Effect]:
    # With no torque to speak of, the shares are ratios of noise, and do not matter.
    share = 1.0 if case.config.masses.sources_removed else case.signal.voltmeter1_share
    shares = {"voltmeter1": share, "voltmeter2": 2 - share}
    for name, power in shares.items():
        yield Effect(name, electric=(1 + case.input(f"budget.{name}")) ** -power)
    if power := sum(shares[name] for name in uncalibrated_voltmeters(case)):
        gain = 1 + case.input("budget.voltmeter_bandwidth")
        yield Effect("voltmeter bandwidth", electric=gain**-power)
    yield Effect("bridge", electric=1 / (1 + case.input("budget.bridge")))


def _cavendish(case: Case) -> Iterator[Effect]:
    yield Effect.of_angle("angle nonlinearity", 1 / (1 + case.input("budget.angle_nonlinearity")))
    yield Effect("residual anelasticity", spring=1 + case.input("budget.anelasticity"))


def _geometry(case: Case) -> Iterator[Effect]:
    def factor(key: str) -> Uncertain:
        return 1 + case.input(f"budget.{key}")

    of = exponents(mass_model(case.config))
    mass, pitch = factor("test_mass"), factor("test_pitch")
    if case.config.masses.disc_inertia is None:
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
    disc_K, carousel_K = (case.input(f"budget.{part}_temperature") for part in ("disc", "carousel"))
    yield expansion(case, "thermometers", disc_K, carousel_K)
    yield Effect("carousel angles", gamma=_at_recorded_angles(case))


def _at_recorded_angles(case: Case) -> float:
    """Return Γ of a geometry at the angles where the carousel stood, over Γ at the extrema."""
    masses, used = case.config.masses, case.signal.dwells
    if not masses.has_geometry or masses.sources_removed or "carousel_deg" not in case.run.dwells:
        return 1.0
    angles_deg = case.run.dwells["carousel_deg"].to_numpy(float)[used["number"].to_numpy() - 1]
    if np.isnan(angles_deg).any():
        return 1.0
    model = mass_model(case.config)
    distinct_deg, which = np.unique(angles_deg, return_inverse=True)
    return float(used["weight"].to_numpy() @ model.torque_per_G(distinct_deg)[which] / model.gamma)
