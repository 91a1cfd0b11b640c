"""The numbers of a result, which can be pickled and written as JSON."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bigg.analysis.budget.certificates import Calibrations
from bigg.analysis.budget.decomposition import BudgetLine
from bigg.analysis.budget.evaluation import CorrectionLine
from bigg.analysis.budget.laws import FittedLaw
from bigg.analysis.budget.means import Consensus, Mean
from bigg.analysis.fits import estimate
from bigg.analysis.reduction.changed_settings import ChangedSetting, shown_settings
from bigg.analysis.reduction.exclusions import Exclusion
from bigg.analysis.reduction.signal import Coupling, Estimate, Signal
from bigg.analysis.reduction.switches import SwitchDifference, pooled
from bigg.core.config import Config
from bigg.core.config.base import flatten
from bigg.core.doubts import Doubt, Doubted, doubts_json


@dataclass(frozen=True)
class Quantity:
    """A value, its combined standard uncertainty, and the statistical part of that."""

    value: float
    u: float
    u_a: float
    dof: float
    """Effective degrees of freedom of `u`."""


@dataclass(frozen=True)
class TorqueDifference:
    """ΔN after all corrections, N m."""

    value: float
    u: float
    """Statistical: from the scatter of the dwells, and from the gradients or the period."""
    u_combined: float
    sd: float
    """Scatter of the `n` three-dwell differences; NaN for a single one, or for a combination."""
    n: int


@dataclass(frozen=True)
class MethodDifference:
    """G by the servo less G by Cavendish's method. Errors that they share cancel in it."""

    value: float
    u: float
    correlation: float


@dataclass(frozen=True, eq=False)
class Correlations:
    """Between the results that a combination compares, from the inputs that they share."""

    results: tuple[str, ...]
    matrix: np.ndarray


@dataclass(frozen=True, repr=False, eq=False)
class ResultValues(Doubted):
    """G from one method in one campaign, or a combination of such results.

    While `blinded`, G and every torque here carry the secret factor, those in `signals` too.
    """

    uids: tuple[str, ...]
    mode: str
    """"servo", "cavendish", "both" or "time_of_swing"."""
    benches: tuple[str, ...]
    """Of each campaign; "outside" for another program's data."""
    blinded: bool
    unblinded_utc: str | None
    G: Quantity | None
    """None if the source masses were removed."""
    torque_difference: TorqueDifference | None
    """None for a combination of campaigns that give G, whose masses may differ."""
    budget: tuple[BudgetLine, ...] = ()
    doubts: tuple[Doubt, ...] = ()

    config: Config | None = None
    """That made it; None for several campaigns, each of which has its own."""
    signals: dict[str, Signal] = field(default_factory=dict)
    """By mode, before corrections; empty for several campaigns."""
    gamma: Estimate | None = None
    """Γ after all corrections. Like `corrections`, only for one method in one campaign."""
    corrections: tuple[CorrectionLine, ...] = ()
    channels: dict[str, np.ndarray] = field(default_factory=dict)
    """Likewise: each channel's mean in each of the signal's dwells."""
    calibrations: Calibrations | None = None
    """The certificates that were used; None for several campaigns."""

    methods: dict[str, Self] = field(default_factory=dict)
    """In mode "both", the result of each."""
    difference: MethodDifference | None = None
    campaigns: tuple[Self, ...] = ()
    """If there are several, the result of each."""
    background: Self | None = None
    """Of the campaigns without source masses, if any were given with the others."""
    mean: Mean | None = None
    """For a combination: χ², and a weight for each method of each campaign, in their order."""
    dark: Consensus | None = None
    """For a combination: the consensus on G, which allows for errors that no budget knows of."""
    correlations: Correlations | None = None
    groups: dict[str, Self] = field(default_factory=dict)
    """If a recipe groups its runs, the result of each group. χ² then compares the groups."""
    laws: tuple[FittedLaw, ...] = ()
    """Fitted across the campaigns. G, `methods` and `groups` are corrected by them, and
    `campaigns` are not."""
    changed_settings: tuple[ChangedSetting, ...] = ()
    """Those in `config` that are not as the run recorded them."""
    recipe: dict[str, Any] | None = None
    """Every run with its changed settings, from which the result can be made again."""
    checksums: dict[str, dict[str, str]] | None = None
    """Of each run's tables, for a recipe or a result that is saved."""

    @property
    def uid(self) -> str:
        return self.uids[0]

    @property
    def simulated(self) -> bool:
        return any(bench in ("twin", "emulated") for bench in self.benches)

    @property
    def singles(self) -> list[Self]:
        """The result of each method in each campaign."""
        campaigns = self.campaigns or [self]
        return [single for whole in campaigns for single in whole.methods.values() or [whole]]

    @property
    def settings(self) -> dict[str, Any]:
        """Those that bear on one campaign's result, by their dotted keys."""
        return dict(flatten(shown_settings(self.config))) if self.config else {}

    @property
    def gradients(self) -> dict[str, Estimate]:
        """As measured, F/rad, with their statistical uncertainties."""
        return {name: k for each in self.signals.values() for name, k in each.gradients.items()}

    @property
    def pendulum(self) -> dict[str, Estimate]:
        """`period` in s, `Q`, `zero` in rad and `drift` in rad/s, as far as they were measured.

        Of two methods, they are those of the later, in which the pendulum is free.
        """
        states = [signal.pendulum for signal in self.signals.values() if signal.pendulum]
        return {key: figure for state in states for key, figure in state.figures.items()}

    @property
    def couplings(self) -> dict[str, Coupling]:
        """The torque for one unit of each channel in analysis.against, N m.

        For several methods or campaigns, it is their weighted mean.
        """
        parts = [each.couplings for each in self.campaigns or self.signals.values()]
        names = dict.fromkeys(name for part in parts for name in part)
        return {name: _pooled([part[name] for part in parts if name in part]) for name in names}

    @property
    def switches(self) -> dict[str, SwitchDifference]:
        """For each switch, G at its second value less G at its first, relative.

        For several methods, or campaigns with the same two values, it is their weighted mean.
        """
        parts = [each.switches for each in self.campaigns or self.signals.values()]
        keys = dict.fromkeys(key for part in parts for key in part)
        means = {key: pooled([part[key] for part in parts if key in part]) for key in keys}
        return {key: mean for key, mean in means.items() if mean}

    @property
    def gradient_couplings(self) -> dict[str, Estimate]:
        """The gradients' relative growth for one unit of those channels that can show it."""
        return {k: x for each in self.signals.values() for k, x in each.gradient_couplings.items()}

    @property
    def exclusions(self) -> tuple[Exclusion, ...]:
        found = (each for signal in self.signals.values() for each in signal.exclusions)
        return tuple(dict.fromkeys(found))

    def _tree(self, with_settings: bool) -> dict[str, Any]:
        tree: dict[str, Any] = {
            "uid": self.uid,
            "mode": self.mode,
            "blinded": self.blinded,
            "unblinded_utc": self.unblinded_utc,
            "bench": self.benches[0] if len(set(self.benches)) == 1 else "several",
            "simulated": self.simulated,
            "G": self.G and asdict(self.G),
        }
        for key in ("torque_difference", "gamma", "difference"):
            if (part := getattr(self, key)) is not None:
                tree[key] = asdict(part)
        if self.gradients:
            tree["gradients"] = {name: asdict(k) for name, k in self.gradients.items()}
        for signal in self.signals.values():
            if signal.frequency_Hz:
                tree["frequency"] = asdict(signal.frequency_Hz)
        tree |= {key: asdict(figure) for key, figure in self.pendulum.items()}
        for key in ("couplings", "gradient_couplings", "switches"):
            if found := getattr(self, key):
                tree[key] = {name: asdict(Estimate(x.value, x.u)) for name, x in found.items()}
        tree["budget"] = [asdict(line) for line in self.budget]
        if self.gamma is not None:
            tree["corrections"] = [asdict(line) for line in self.corrections]
        if mean := self.mean:
            tree.update(chi2=mean.chi2, dof=mean.dof, p_value=mean.p_value, weights=[*mean.weights])
            tree["birge_ratio"] = mean.birge_ratio
        if self.dark:
            tree["dark"] = asdict(self.dark)
        if between := self.correlations:
            tree["correlation"] = {"results": [*between.results], "matrix": between.matrix.tolist()}
        if self.laws:
            tree["laws"] = {each.name: each.to_json() for each in self.laws}
        if self.groups:
            tree["groups"] = {name: each._brief() for name, each in self.groups.items()}
        if self.calibrations and self.calibrations.shares:
            tree["certificates"] = self.calibrations.to_json()
        tree |= {mode: each._tree(with_settings=False) for mode, each in self.methods.items()}
        if self.campaigns:
            tree["uids"] = list(self.uids)
            tree["campaigns"] = [each._tree(with_settings) for each in self.campaigns]
        if self.background:
            tree["background"] = self.background._tree(with_settings)
        tree |= doubts_json(self.doubts)
        if self.config is not None:
            tree["estimator"] = self.config.analysis.estimator
            tree["exclusions"] = [asdict(each) for each in self.exclusions]
            if with_settings:
                tree["changed_settings"] = [asdict(each) for each in self.changed_settings]
                tree["settings"] = shown_settings(self.config)
        return tree

    def _brief(self) -> dict[str, Any]:
        tree = self._tree(with_settings=False) | {"uids": list(self.uids)}
        kept = ("uids", "mode", "G", "budget", "chi2", "dof", "p_value", "birge_ratio", "dark")
        return {key: tree[key] for key in kept if key in tree}


def _pooled(couplings: list[Coupling]) -> Coupling:
    points = [each.points for each in couplings if each.u > 0] or [couplings[0].points]
    return replace(estimate.pooled(couplings), points=pd.concat(points, ignore_index=True))
