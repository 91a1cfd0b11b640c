"""What a reader of a result must be told beside its numbers."""

from collections.abc import Iterator

from bigg.analysis.budget.corrections import Case
from bigg.analysis.budget.evaluation import Evaluation, bench_of, uncalibrated_voltmeters
from bigg.analysis.physics.masses import mass_model
from bigg.analysis.reduction.environment import clock_rate
from bigg.analysis.reduction.settling import foreseen_error, settling_warnings
from bigg.core.config.masses import Masses


def cautions(case: Case, evaluation: Evaluation) -> Iterator[str]:
    """Yield a sentence for each thing that may make a result worse than its uncertainty says."""
    yield from case.signal.warnings
    log = case.run.log
    if len(faults := log["source"][log["kind"] == "fault"]):
        counts = ", ".join(f"{source}: {n}" for source, n in faults.value_counts().items())
        yield (
            f"The log holds {len(faults)} fault{'s' * (len(faults) > 1)} ({counts}). A dwell or "
            "swing that one cut short was taken again; `bigg report` lists them."
        )
    masses = case.config.masses
    if masses.sources_removed:
        return
    if case.signal.value_Nm < 0:
        yield "ΔN is negative; check that ccw and cw are not swapped, and the sign of the angle."
    if masses.has_geometry and masses.gamma != Masses().gamma:
        gamma = mass_model(case.config).gamma
        yield f"masses.gamma is not used, because there is a geometry; its Γ is {gamma:.7g} kg²/m."
    for line in evaluation.corrections:
        if abs(line.relative) > 0.01:
            yield f"The correction for {line.name} is {line.relative:+.1%}; check its units."
    if meters := uncalibrated_voltmeters(case):
        keys = " and ".join(f"{name}.calibration" for name in meters)
        yield f"The nominal voltmeter bandwidth limits this result; measure and set {keys}."

    bench = bench_of(case.run)
    if case.signal.mode == "servo" and case.signal.estimator == "mean":
        error, settle_s = case.signal.settling_error, case.config.schedule.settle
        # Noise may hide it. If our own loop drove the instruments, its model can still tell.
        if not error and "instruments" in case.run.metadata:
            error = foreseen_error(case.run.config, settle_s)
        yield from settling_warnings(error, settle_s)
    yield from _defaults(case) if bench == "outside" else _contradictions(case)
    if bench == "hardware" and (off := [k for k, c in case.config.corrections if not c.enabled]):
        yield f"These corrections are off, and not in the budget: {', '.join(off)}."
    if case.signal.mode == "cavendish":
        clock = clock_rate(case.run.environment)
        if clock is None and bench == "hardware":
            yield "There is no usable UTC to check the host's clock; budget.timing must cover it."
        if clock is not None and clock.steps:
            yield (
                f"UTC stepped {clock.steps} time(s), and the clock's rate was fitted between the "
                "steps; if the host is only ever stepped, not slewed, budget.timing must cover it."
            )


def _defaults(case: Case) -> Iterator[str]:
    """Name each constant of the default apparatus on which another laboratory's G rests."""
    masses, pendulum, bridge = case.config.masses, case.config.pendulum, case.config.bridge
    signal = case.signal
    if not masses.has_geometry and "gamma" not in masses.model_fields_set:
        yield f"No masses were configured, so G rests on the default Γ of {masses.gamma} kg²/m."
    mechanical_Nm = abs(signal.spring_Nm) + abs(signal.inertial_Nm)
    matters = mechanical_Nm > 1e-4 * abs(signal.value_Nm)
    if matters and masses.disc_inertia is None and "inertia" not in pendulum.model_fields_set:
        yield f"pendulum.inertia is not set, so G rests on the default of {pendulum.inertia} kg m²."
    if signal.mode == "servo" and "integration_time" not in bridge.model_fields_set:
        yield (
            f"bridge.integration_time is not set, so the gradients are corrected for the default "
            f"of {bridge.integration_time:g} s."
        )


def _contradictions(case: Case) -> Iterator[str]:
    """Name a setting that says otherwise than the instrument was told during the run."""
    used, recorded = (each.bridge.integration_time for each in (case.config, case.run.config))
    if case.signal.mode == "servo" and used != recorded:
        yield (
            f"The run was taken with bridge.integration_time = {recorded:g} s, but is analysed "
            f"with {used:g} s, which moves G; take that key out of --config or --set."
        )
