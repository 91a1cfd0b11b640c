"""One method in one campaign, with the inputs and conditions that its budget draws on."""

from dataclasses import dataclass, field

import numpy as np

from bigg.analysis.budget.certificates import Calibrations
from bigg.analysis.budget.ledger import Ledger, Uncertain
from bigg.analysis.reduction.environment import during_dwells
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Signal
from bigg.core.config import Config
from bigg.core.errors import InputError


@dataclass(frozen=True)
class Measurement:
    """One method in one campaign, on its way to G."""

    run: RunData
    config: Config
    signal: Signal
    ledger: Ledger
    calibrations: Calibrations = field(default_factory=Calibrations)

    def input(self, key: str) -> Uncertain:
        """Return the input at a key such as `budget.bridge`, or what certificates put there."""
        within = key.partition(".")[2]
        name = within.replace(".", ": ").replace("_", " ")
        shares = self.calibrations.inputs(within) or [(1.0, self.config.setting(key))]
        if self.signal.is_whole_record:  # Of another balance, for which no placeholder holds.
            if key.startswith("budget."):
                shares = [(weight, entry) for weight, entry in shares if not entry.is_placeholder]
            elif any(entry.is_of_default_balance for _, entry in shares):
                raise InputError(f"The default of {key} is another balance's; state your own.")
        return sum(weight * self.ledger.systematic(name, entry) for weight, entry in shares)

    def recorded(self, column: str, correction: str) -> float:
        """Return the mean of an environment column, weighted as the dwells are in ΔN."""
        dwells = self.signal.dwells
        values = during_dwells(self.run.environment, column, dwells)
        if np.isnan(values).any():
            raise InputError(
                f"corrections.{correction} needs {column}, which run {self.run.uid[:8]} did not "
                f"record; analyse it with --set corrections.{correction}.enabled=false."
            )
        sign = np.where(dwells["position"] == "ccw", 1.0, -1.0)
        return float(np.average(values, weights=sign * dwells["weight"]))
