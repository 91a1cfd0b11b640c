"""One method in one campaign, with the inputs and conditions that its budget draws on."""

from dataclasses import dataclass

import numpy as np

from bigg.analysis.budget.ledger import Ledger, Uncertain
from bigg.analysis.reduction.environment import during_dwells
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Signal
from bigg.core.config import Config
from bigg.core.config.budget import Input
from bigg.core.errors import InputError


@dataclass(frozen=True)
class Measurement:
    """One method in one campaign, on its way to G."""

    run: RunData
    config: Config
    signal: Signal
    ledger: Ledger

    def input(self, key: str) -> Uncertain:
        """Return the input at a key of the configuration, such as `budget.bridge`."""
        entry = self.config
        for part in (parts := key.split(".")):
            entry = getattr(entry, part)
        assert isinstance(entry, Input)
        return self.ledger.systematic(": ".join(parts[1:]).replace("_", " "), entry)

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
