"""What a campaign will take and give, before it runs. docs/forecast.md has the equations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bigg.analysis.budget.combine import least_squares
from bigg.analysis.budget.decomposition import BudgetLine, covariance, weighted
from bigg.analysis.budget.ledger import Ledger
from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.methods import ANALYSES
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.settling import (
    foreseen_error,
    settling_doubts,
)
from bigg.analysis.reduction.signal import Signal
from bigg.core.config import Config, revise
from bigg.core.footprint import stored_bytes
from bigg.core.methods import uses_servo
from bigg.core.rules import check_bench, check_run
from bigg.core.schedule import Step, remaining_steps


@dataclass(frozen=True)
class Forecast:
    """A campaign's steps, and the uncertainties that `config.noise` and the budget predict."""

    config: Config
    mode: str
    steps: tuple[Step, ...]
    bytes: float
    signals: dict[str, Signal]
    """By each method, what the analysis should find."""
    u_a_relative: float
    """Statistical uncertainty of G; without source masses, of ΔN over the one with them."""
    u_relative: float
    budget: tuple[BudgetLine, ...]

    @property
    def duration_s(self) -> float:
        return self.steps[-1].end_s

    @property
    def longest_interval_s(self) -> float:
        """From the start of one gradient block to the start of the next."""
        starts_s = [step.start_s for step in self.steps if step.kind == "block"]
        return float(np.diff(starts_s).max(initial=0.0))

    @property
    def warnings(self) -> list[str]:
        """What the uncertainties do not cover."""
        if not uses_servo(self.mode) or self.config.analysis.estimator != "mean":
            return []
        settle_s = self.config.schedule.settle
        return list(map(str, settling_doubts(foreseen_error(self.config, settle_s), settle_s)))


def forecast(config: Config, mode: str, duration_s: float) -> Forecast:
    """Return the timeline of a campaign in which nothing goes wrong, and its uncertainty.

    Parameters
    ----------
    config
        From `load_config`. Its [noise] table says what noise to expect.
    mode
        "servo", "cavendish" or "both".
    duration_s
        Of the whole campaign, gradient blocks included.

    Examples
    --------
    >>> from bigg import load_config
    >>> f"{forecast(load_config(), 'servo', 6 * 86400).u_a_relative * 1e6:.0f} ppm"
    '14 ppm'
    """
    check_bench(config)
    check_run(config, mode, duration_s)
    steps = tuple(remaining_steps(config, mode, duration_s))
    signals = expected_signals(config, steps)
    # These two corrections, and the effects of channels, depend on what only the run records.
    unknown = {f"corrections.{name}.enabled": False for name in ("thermal_expansion", "pressure")}
    known = revise(config, settings={**unknown, "masses.sources_removed": False})
    known = known.model_copy(update={"effects": [x for x in known.effects if not x.channel]})
    ledger, run = Ledger(config.correlations), RunData("", known, pd.DataFrame(), pd.DataFrame())
    evaluations = [
        ANALYSES[mode].evaluate(Measurement(run, known, signal, ledger))
        for mode, signal in signals.items()
    ]
    results = [ledger.decompose(each.torque_Nm / each.gamma) for each in evaluations]
    G = weighted(results, least_squares([x.value for x in results], covariance(results)).weights)
    return Forecast(
        config=config,
        mode=mode,
        steps=steps,
        bytes=stored_bytes(config, steps[-1].end_s),
        signals=signals,
        u_a_relative=G.u_statistical / G.value,
        u_relative=G.u / G.value,
        budget=G.budget(),
    )


def expected_signals(config: Config, steps: Sequence[Step]) -> dict[str, Signal]:
    """Return what `measure` should find by each method, on average, after these steps."""
    modes = dict.fromkeys(step.mode for step in steps if step.kind == "dwell")
    return {mode: ANALYSES[mode].expected_signal(config, steps) for mode in modes}
