"""The methods of measuring G, one object each: its reduction, sensitivities, doubts and forecast.

A new method is a line in `bigg.core.methods`, and a `MethodAnalysis` that is listed here.
"""

from bigg.analysis.methods.base import MethodAnalysis
from bigg.analysis.methods.cavendish import Cavendish
from bigg.analysis.methods.servo import Servo
from bigg.analysis.methods.time_of_swing import TimeOfSwing
from bigg.analysis.reduction.run_data import RunData

ANALYSES: dict[str, MethodAnalysis] = {
    each.method.name: each for each in (Servo(), Cavendish(), TimeOfSwing())
}


def analyses_of(run: RunData) -> list[MethodAnalysis]:
    """Return the analysis of each method that has dwells in `run`."""
    return [each for mode, each in ANALYSES.items() if (run.dwells["mode"] == mode).any()]
