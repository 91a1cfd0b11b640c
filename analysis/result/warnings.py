"""What a reader of a result must be told beside its numbers."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping

from bigg.analysis.budget.evaluation import Evaluation
from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.linearity.correction import curve_doubts
from bigg.analysis.methods import ANALYSES
from bigg.analysis.physics.masses import NOMINAL_G, mass_model
from bigg.analysis.reduction.spans import logged_faults
from bigg.analysis.result.values import Quantity
from bigg.core.config.masses import Masses
from bigg.core.doubts import Doubt

_LARGE_CORRECTION = 0.01  # Ten times the largest that such a balance needs.
_FAR = 0.01  # Ten times what blinding hides, and twenty times the spread of published values.
_SURELY_FAR = 0.1
_MATCH = 0.02
_CAUSES = {
    2: "a Γ for one position of the masses, not for the difference of the two",
    180 / math.pi: "an angle in degrees",
    math.pi / 180: "an angle in degrees",
}


def cautions(measurement: Measurement, evaluation: Evaluation, G: Quantity) -> Iterator[Doubt]:
    """Yield each thing that may make a result worse than its uncertainty says.

    `G` is as it will be shown, so blinded if the run is blind.
    """
    analysis, masses = ANALYSES[measurement.signal.mode], measurement.config.masses
    if not masses.sources_removed:
        yield from far_from_accepted(G.value, G.u, analysis.mistakes)
    yield from measurement.signal.doubts
    yield from analysis.check_data(measurement.run, measurement.config, measurement.signal)
    if faults := [x.sources for x in logged_faults(measurement.run.log, 0.0) if x.kind == "fault"]:
        counts = ", ".join(f"{source}: {n}" for source, n in Counter(faults).most_common())
        counted = "1 fault" if len(faults) == 1 else f"{len(faults)} faults"
        yield Doubt(
            "logged_faults",
            f"The log holds {counted} ({counts}).",
            "`bigg report` shows each, and lists what was left out.",
        )
    if masses.sources_removed:
        return
    if measurement.signal.value_Nm < 0:
        yield Doubt(
            "negative",
            "ΔN is negative.",
            f"Check that {' and '.join(analysis.method.positions)} are not swapped, and the sign "
            "of the angle.",
        )
    gamma = mass_model(measurement.config).gamma
    is_stated = masses.gamma != Masses().gamma
    if masses.has_geometry and is_stated and not math.isclose(masses.gamma, gamma):
        yield Doubt(
            "gamma_unused",
            f"masses.gamma is not used, because there is a geometry; its Γ is {gamma:.7g} kg²/m.",
        )
    for name in masses.corrections_within:
        if measurement.config.setting(f"corrections.{name}.enabled"):
            text = f"corrections.{name} is applied, though the bodies describe that effect too."
            yield Doubt("counted_twice", text, f"Set corrections.{name}.enabled = false.")
    for line in evaluation.corrections:
        if abs(line.relative) > _LARGE_CORRECTION:
            text = f"The correction for {line.name} is {line.relative:+.1%}."
            yield Doubt("large_correction", text, "Check its units.")
    yield from analysis.doubts(measurement)
    if not analysis.method.senses_stiffness:
        yield from curve_doubts(measurement)


def far_from_accepted(G: float, u: float, causes: Mapping[float, str]) -> Iterator[Doubt]:
    """Doubt a G that is over 1 % off, unless its uncertainty explains that.

    Give G as it is shown, so blinded if it is blind. `causes` has the method's usual mistakes,
    each under the factor that it puts on G.
    """
    ratio = abs(G) / NOMINAL_G
    if abs(ratio - 1) <= max(_FAR, min(3 * u / NOMINAL_G, _SURELY_FAR)):
        return
    matches = [
        (factor, cause)
        for factor, cause in (*causes.items(), *_CAUSES.items())
        if abs(ratio / factor - 1) < _MATCH
    ]
    power = round(math.log10(ratio)) if 0 < ratio < math.inf else 0
    text = f"G is {ratio:.3g} times the accepted value, which is not plausible."
    if matches:
        factor = matches[0][0]
        text += f" A factor of {max(factor, 1 / factor):.3g} suggests "
        text += "; or ".join(cause for _, cause in matches) + "."
    elif power and abs(ratio / 10.0**power - 1) < _MATCH:
        text += " A power of ten suggests a wrong unit, such as mV for V, or g for kg."
    advice = "Check the masses, the inertia and the units, and look for a disturbance."
    yield Doubt("implausible_g", text, advice)
