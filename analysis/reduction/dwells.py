"""The dwells of one method: which are usable, which are outliers, and the ΔN of the rest."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bigg.analysis.reduction.differences import Differences
from bigg.analysis.reduction.outliers import worst_outlier
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Exclusion, Signal
from bigg.analysis.reduction.ticks import Unusable
from bigg.core.config import Config
from bigg.core.errors import InputError

FEWEST_FOR_SCATTER = 4

_SHOWN = (
    *("number", "series", "time_s", "span_s", "start_s", "end_s", "position"),
    *("torque_Nm", "weight", "frequency_Hz"),
)


@dataclass
class Dwells:
    """A method's usable dwells, and all that was left out or doubted on the way to ΔN."""

    mode: str
    config: Config
    table: pd.DataFrame
    """A row for each: its number, its means, and `series`, within which dwells may be compared."""
    exclusions: list[Exclusion]
    warnings: list[str]

    @classmethod
    def average(
        cls,
        run: RunData,
        config: Config,
        mode: str,
        means_of: Callable[[float, float], dict[str, Any]],
    ) -> "Dwells":
        """Apply `means_of(start_s, end_s)`, which may raise `Unusable`, to each dwell of `mode`."""
        count = len(run.dwells)
        if beyond := [number for number in config.analysis.exclude if number > count]:
            raise InputError(f"There is no dwell {beyond[0]} to exclude; this run has {count}.")
        rows, exclusions = [], []
        for number, dwell in enumerate(
            run.dwells.assign(series=_series(run)).to_dict("records"), 1
        ):
            if dwell["mode"] != mode:
                continue
            try:
                if number in config.analysis.exclude:
                    raise Unusable("excluded by the user")
                if isinstance(reason := dwell.get("excluded"), str) and reason:
                    raise Unusable(reason)
                rows.append(dwell | means_of(dwell["start_s"], dwell["end_s"]) | {"number": number})
            except Unusable as unusable:
                exclusions.append(Exclusion("dwell", number, str(unusable)))
        dwells = cls(mode, config, pd.DataFrame(rows), exclusions, [])
        dwells.differences()  # Refuses at once if there is nothing to compare.
        return dwells

    def drop(self, is_bad: pd.Series, reason: str) -> None:
        """Leave out these rows of the table."""
        self.exclusions += [Exclusion("dwell", n, reason) for n in self.table["number"][is_bad]]
        self.table = self.table[~is_bad].reset_index(drop=True)

    def differences(self) -> Differences:
        """Return the three-dwell differences of the rows that are not excluded."""
        table = self.table
        dropped = [each for each in self.exclusions if each.kind == "dwell"]
        if len(table) >= 3:
            is_in = ~table["number"].isin([each.number for each in dropped])
            follows = (table["number"].diff() == 1) & (table["series"].diff() == 0)
            differences = Differences.form(
                table["time_s"].to_numpy(),
                table["span_s"].to_numpy(),
                (table["position"] == "ccw").to_numpy(),
                (follows & is_in & is_in.shift(fill_value=False)).to_numpy(),
            )
            if len(differences):
                return differences
        why = (
            f", and {len(dropped)} left out (dwell {dropped[0].number}: {dropped[0].reason})"
            if dropped
            else ""
        )
        raise InputError(
            f"A torque difference takes three good {self.mode} dwells in a row, at alternating "
            f"positions; this run has no such three among {len(table)} usable dwells{why}."
        )

    def weigh(self, torque_Nm: np.ndarray) -> np.ndarray:
        """Exclude outlying dwells, the wildest first, and return each row's weight in ΔN."""
        differences, limit = self.differences(), self.config.analysis.outlier_sigma
        floor_Nm = differences.expected(self.config)[0] / 2
        floor_Nm = max(floor_Nm, 1e-6 * abs(float(np.median(differences.of(torque_Nm)))))
        while outlier := worst_outlier(differences, torque_Nm, floor_Nm, limit):
            row, sigmas = outlier
            reason = f"outlier: a difference lies {sigmas:.0f} standard deviations from the median"
            self.exclusions.append(Exclusion("dwell", int(self.table["number"].iloc[row]), reason))
            differences = self.differences()
        return differences.mean_weights()

    def signal(
        self, torque_Nm: np.ndarray, steady_Nm: np.ndarray | None = None, **parts: Any
    ) -> Signal:
        """Return the statistics of each row's torque, with the method's own `parts` of a Signal.

        `steady_Nm` is the torque without a noise that is counted elsewhere.
        """
        differences = self.differences()
        values_Nm, weight = differences.of(torque_Nm), differences.mean_weights()
        if len(differences) < FEWEST_FOR_SCATTER:
            u_torque_Nm, dof = differences.expected(self.config)[1], math.inf
            self.warnings.append(
                f"Too few {self.mode} differences ({len(differences)}) to show their scatter; "
                "u_a rests on the expected noise in [noise]."
            )
        else:
            steady_Nm = values_Nm if steady_Nm is None else differences.of(steady_Nm)
            u_torque_Nm = differences.u_of_mean(min(values_Nm, steady_Nm, key=np.var))
            dof = (len(differences) - 1) / 2
        table = self.table.assign(torque_Nm=torque_Nm, weight=weight)
        time_s = differences.time_s[differences.dwells[:, 1]]
        return Signal(
            mode=self.mode,
            estimator=self.config.analysis.estimator,
            u_torque_Nm=u_torque_Nm,
            dof=dof,
            sd_Nm=float(values_Nm.std(ddof=1)) if len(values_Nm) > 1 else math.nan,
            dwells=table.loc[weight != 0, [name for name in _SHOWN if name in table]],
            differences=pd.DataFrame({"time_s": time_s, "difference_Nm": values_Nm}),
            triples=differences.among_used(),
            exclusions=tuple(sorted(self.exclusions, key=lambda each: (each.kind, each.number))),
            warnings=tuple(self.warnings),
            **parts,
        )


def _series(run: RunData) -> np.ndarray:
    """Number the stretches of dwells that no gradient block, restart or long gap divides."""
    table = run.dwells
    start_s = table["start_s"].to_numpy(float)
    readings_before = np.searchsorted(np.sort(run.bridge["time_s"].to_numpy(float)), start_s)
    restart = table["restart"].to_numpy() if "restart" in table else np.zeros(len(table))
    breaks = (np.diff(readings_before) != 0) | (np.diff(restart) != 0)
    if len(table) > 1:
        breaks |= np.diff(start_s) > 3 * np.median(np.diff(start_s))
    return np.concatenate([[0], breaks.cumsum()])[: len(table)]
