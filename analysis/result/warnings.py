"""What a reader of a result must be told beside its numbers."""

from collections.abc import Iterator

from bigg.analysis.budget.evaluation import Evaluation, bench_of
from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.checks.accepted_value import far_from_accepted
from bigg.analysis.linearity.correction import curve_doubts
from bigg.analysis.methods import ANALYSES
from bigg.analysis.physics.masses import mass_model
from bigg.analysis.result.values import Quantity
from bigg.core.config.masses import Masses


def cautions(measurement: Measurement, evaluation: Evaluation, G: Quantity) -> Iterator[str]:
    """Yield a sentence for each thing that may make a result worse than its uncertainty says.

    `G` is as it will be shown, so blinded if the run is blind.
    """
    analysis, masses = ANALYSES[measurement.signal.mode], measurement.config.masses
    if not masses.sources_removed:
        yield from far_from_accepted(G.value, G.u, analysis.mistakes)
    yield from measurement.signal.doubts
    yield from analysis.check_data(measurement.run, measurement.config, measurement.signal)
    log = measurement.run.log
    if len(faults := log["source"][log["kind"] == "fault"]):
        counts = ", ".join(f"{source}: {n}" for source, n in faults.value_counts().items())
        yield (
            f"The log holds {len(faults)} fault{'s' * (len(faults) > 1)} ({counts}). What they "
            "spoilt is left out; `bigg report` lists them."
        )
    if masses.sources_removed:
        return
    if measurement.signal.value_Nm < 0:
        yield "ΔN is negative; check that ccw and cw are not swapped, and the sign of the angle."
    gamma = mass_model(measurement.config).gamma
    if (
        masses.has_geometry
        and masses.gamma != Masses().gamma
        and abs(masses.gamma / gamma - 1) > 1e-9
    ):
        yield f"masses.gamma is not used, because there is a geometry; its Γ is {gamma:.7g} kg²/m."
    for line in evaluation.corrections:
        if abs(line.relative) > 0.01:
            yield f"The correction for {line.name} is {line.relative:+.1%}; check its units."
    yield from analysis.doubts(measurement)
    yield from curve_doubts(measurement)
    bench = bench_of(measurement.run)
    if bench == "outside" and not measurement.signal.is_whole_record:
        yield from _defaults(measurement)
    if bench == "hardware" and (
        off := [k for k, c in measurement.config.corrections if not c.enabled]
    ):
        yield f"These corrections are off, and not in the budget: {', '.join(off)}."


def _defaults(measurement: Measurement) -> Iterator[str]:
    """Name each constant of the default apparatus on which another laboratory's G rests."""
    masses, pendulum, signal = (
        measurement.config.masses,
        measurement.config.pendulum,
        measurement.signal,
    )
    if not masses.has_geometry and "gamma" not in masses.model_fields_set:
        yield f"No masses were configured, so G rests on the default Γ of {masses.gamma} kg²/m."
    mechanical_Nm = abs(signal.spring_Nm) + abs(signal.inertial_Nm)
    matters = mechanical_Nm > 1e-4 * abs(signal.value_Nm)
    if matters and masses.disc_inertia is None and "inertia" not in pendulum.model_fields_set:
        yield f"pendulum.inertia is not set, so G rests on the default of {pendulum.inertia} kg m²."
