"""The dwells of one method: which are usable, which are outliers, and the ΔN of the rest."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bigg.analysis.fits.outliers import DISTURBED, is_disturbed
from bigg.analysis.physics.masses import nominal_torque_Nm
from bigg.analysis.reduction import couplings, switches
from bigg.analysis.reduction.channels import Channel
from bigg.analysis.reduction.differences import Differences, worst_outlier
from bigg.analysis.reduction.exclusions import Cut, Exclusion, MeansOf, usable_dwells
from bigg.analysis.reduction.pendulum import pendulum_state
from bigg.analysis.reduction.regression import Regression, Regressor, regress
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Estimate, Scatter, Signal
from bigg.analysis.reduction.slices import slices_of
from bigg.analysis.reduction.ticks import Ticks
from bigg.analysis.reduction.torques import EquationOfMotion
from bigg.core.config import Config
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.methods import method_named
from bigg.core.streams import SET_UP_AGAIN

FEWEST_FOR_SCATTER = 4
_SPARE = 4  # Differences: one for a further regressor, and three that an outlier may take.
_LARGE_CUT = 10  # Standard uncertainties. The rare large steps of a quiet strip stay below it.
FALSE_COUPLINGS = 1e-4  # For each channel. So few cannot let the noise choose the corrections.
_MOST_UNREAD = 0.2  # Beyond this share of the dwells, a channel is interpolated and none is lost.

_SHOWN = (
    *("number", "series", "time_s", "span_s", "start_s", "end_s", "position"),
    *("torque_Nm", "weight", "frequency_Hz", "amplitude_rad"),
)


@dataclass
class Dwells:
    """A method's usable dwells, and all that was left out or doubted on the way to ΔN."""

    run: RunData
    mode: str
    config: Config
    table: pd.DataFrame
    """A row for each: its number, its means, and `series`, within which dwells may be compared."""
    exclusions: list[Exclusion]
    doubts: list[Doubt]
    regressors: dict[str, Regressor] = field(default_factory=dict)
    """What the torque is fitted to, beside the masses. `weigh` finds these, and all below."""
    channel_torques: list[tuple[Channel, Estimate]] = field(default_factory=list)
    """Each channel with its torque for one unit, N m: as fitted, or from [[effects]]."""
    known_Nm: np.ndarray = field(default_factory=lambda: np.empty(0))
    """The table's column of this name, and the torque that [[effects]] ascribe to channels. The
    budget takes both out of ΔN."""
    weight: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def average(cls, run: RunData, config: Config, mode: str, means_of: MeansOf) -> "Dwells":
        """Return the `usable_dwells`."""
        dwells = cls(run, mode, config, *usable_dwells(run, config, mode, means_of), [])
        dwells.differences()  # Refuses at once if there is nothing to compare.
        return dwells

    def drop_disturbed(self, rounding_rad: float) -> None:
        """Leave out the free dwells that their oscillation fits far worse than the others."""
        is_bad = is_disturbed(self.table["residual_rad"].to_numpy(), rounding_rad)
        reason = f"disturbed: the angle's residuals are over {DISTURBED:g} times the usual"
        self._exclude(self.table["number"][is_bad], Cut.DISTURBED, reason)
        self.table = self.table[~is_bad].reset_index(drop=True)

    def _exclude(self, numbers: Iterable[int], code: Cut, reason: str) -> None:
        gone = {cut.number for cut in self.exclusions if cut.kind == "dwell"}
        self.exclusions += [Exclusion("dwell", n, code, reason) for n in numbers if n not in gone]

    def differences(self) -> Differences:
        """Return the three-dwell differences of the rows that are not excluded."""
        table = self.table
        dropped = [each for each in self.exclusions if each.kind == "dwell"]
        if len(table) >= 3:
            is_in = ~table["number"].isin([each.number for each in dropped])
            follows = (table["number"].diff() == 1) & (table["series"].diff() == 0)
            differences = Differences.among(table, follows & is_in & is_in.shift(fill_value=False))
            if len(differences) >= FEWEST_FOR_SCATTER and breaks_before(self.run.log, table).any():
                return differences.weighted(self.config)
            if len(differences):
                return differences
        why = ""
        if dropped:
            why = f", and {len(dropped)} left out (dwell {dropped[0].number}: {dropped[0].reason})"
        raise InputError(
            f"A torque difference takes three good {self.mode} dwells in a row, at both "
            f"positions; this run has no such three among {len(table)} usable dwells{why}."
        )

    def weigh(self, torque_Nm: np.ndarray) -> np.ndarray:
        """Exclude outlying dwells, the wildest first, and return each row's weight in ΔN.

        The weights also take out of ΔN whatever follows the regressors.
        """
        if self.run.bench == "outside" and not self.config.states("analysis.against"):
            self._choose_channels(torque_Nm)
        self._weigh(torque_Nm)
        return self.weight

    def _choose_channels(self, torque_Nm: np.ndarray) -> None:
        """Fit another program's data to the modulated channels that the torque clearly follows."""
        names = list(couplings.modulated(self.run, self.config, self.table, self.differences()))
        while names:
            analysis = self.config.analysis.model_copy(update={"against": tuple(names)})
            config = self.config.model_copy(update={"analysis": analysis})
            trial = Dwells(self.run, self.mode, config, self.table, list(self.exclusions), [])
            try:
                fit = trial._weigh(torque_Nm)
            except InputError:  # There are too few dwells for so many channels.
                names.pop()
                continue
            assert fit is not None
            weakest = max(names, key=fit.chance)
            if fit.chance(weakest) < FALSE_COUPLINGS:
                self.config = config
                return
            names.remove(weakest)

    def _weigh(self, torque_Nm: np.ndarray) -> Regression | None:
        self._find_regressors()
        torque_Nm = torque_Nm - self.known_Nm
        differences, limit = self.differences(), self.config.analysis.outlier_sigma
        floor_Nm = differences.expected(self.config)[0] / 2
        floor_Nm = max(floor_Nm, 1e-6 * abs(float(np.median(differences.of(torque_Nm)))))
        uncut_Nm = differences.of(torque_Nm).mean()
        while True:
            fit = self._fit(differences, torque_Nm) if self.regressors else None
            left_Nm = torque_Nm - fit.explained_Nm if fit else torque_Nm
            if not (outlier := worst_outlier(differences, left_Nm, floor_Nm, limit)):
                break
            row, sigmas = outlier
            reason = f"outlier: a difference lies {sigmas:.0f} standard deviations from the median"
            self._exclude(self.table["number"].iloc[[row]], Cut.OUTLIER, reason)
            differences = self.differences()
        self._doubt_large_cuts(uncut_Nm, differences.of(torque_Nm), floor_Nm)
        for name in self.config.analysis.against:
            if fit and name in fit.names:
                coefficient = Estimate(*fit.coefficient(name))
                self.channel_torques.append((Channel.of(self.run, name), coefficient))
        self.weight = fit.mean_weights if fit else differences.mean_weights()
        return fit

    def _doubt_large_cuts(self, uncut_Nm: float, kept_Nm: np.ndarray, floor_Nm: float) -> None:
        moved_Nm = kept_Nm.mean() - uncut_Nm
        u_Nm = max(kept_Nm.std(), floor_Nm) * math.sqrt(8 / 3 / len(kept_Nm))
        if abs(moved_Nm) > _LARGE_CUT * u_Nm:
            text = (
                f"Leaving out the outliers moved the {self.mode} ΔN by "
                f"{abs(moved_Nm) / u_Nm:.0f} times its statistical uncertainty."
            )
            advice = "Make sure in `bigg report` that the dwells kept are the good ones."
            self.doubts.append(Doubt("large_cut", text, advice))

    def _find_regressors(self) -> None:
        run, table = self.run, self.table
        for name in self.config.analysis.against:
            channel = Channel.of(run, name)
            self.regressors[name] = channel.in_dwells(table)
            self.doubts += couplings.sensor_faults(channel, table)
            if (unread := channel.unread(table)).mean() < _MOST_UNREAD:
                self._exclude(table["number"][unread], Cut.UNREAD, f"no reading of {name}")
            else:
                self.doubts += couplings.gaps(channel, table)
        own, differences = switches.switches_of(run, self.config, self.mode), self.differences()
        further = switches.switch_regressors(own, table, differences, self.regressors)
        if len(differences) >= FEWEST_FOR_SCATTER + len(self.regressors) + len(further):
            self.regressors |= further
        for name, regressor in break_regressors(breaks_before(run.log, table)):
            if len(differences) >= FEWEST_FOR_SCATTER + len(self.regressors) + _SPARE:
                self.regressors[name] = regressor
        self.known_Nm = np.array(table.get("known_Nm", np.zeros(len(table))))
        for each in couplings.effects_on(self.config, self.mode):
            if each.coefficient and each.channel:
                channel = Channel.of(run, each.channel)
                self.doubts += couplings.gaps(channel, table)
                self.doubts += couplings.sensor_faults(channel, table)
                coefficient = Estimate(each.coefficient.value, each.coefficient.u)
                self.channel_torques.append((channel, coefficient))
                values = channel.in_dwells(table).values
                self.known_Nm += coefficient.value * (values - values[0])

    def _fit(self, differences: Differences, torque_Nm: np.ndarray) -> Regression:
        if len(differences) < (needed := FEWEST_FOR_SCATTER + len(self.regressors)):
            raise InputError(
                f"Fitting the torque to {', '.join(self.regressors)} takes {needed} {self.mode} "
                f"differences, and this run has {len(differences)}; measure for longer."
            )
        return regress(differences, torque_Nm, self.regressors)

    def signal(
        self,
        equation: EquationOfMotion,
        ticks: Ticks,
        free_Hz: Estimate | None,
        torque_Nm: np.ndarray,
        steady_Nm: np.ndarray | None = None,
        **parts: Any,
    ) -> Signal:
        """Return the `statistics` of torques from the equation of motion, and what else it shows.

        `free_Hz` is the frequency of the free pendulum, if it swung.
        """
        shared_Nm = equation.gradient_errors_Nm(self.table)
        signal = self.statistics(torque_Nm, steady_Nm, shared_Nm, **parts)
        used, method, whole_Nm = signal.dwells, method_named(self.mode), self._whole_Nm(torque_Nm)
        slices = slices_of(used, ticks, equation, method, self.channel_torques, whole_Nm)
        doubts = [slices.doubt(method)] if slices and slices.differ else []
        rows = self.table.loc[used.index]
        stiffness_Nm_rad = equation.inertia_kg_m2 * equation.omega_rad_s**2
        rest_rad = equation.held_rad + used["torque_Nm"].to_numpy() / stiffness_Nm_rad
        state = pendulum_state(rows, rest_rad, signal.swings if method.is_locked else rows, free_Hz)
        return replace(signal, slices=slices, pendulum=state, doubts=(*signal.doubts, *doubts))

    def _whole_Nm(self, torque_Nm: np.ndarray) -> float:
        """Return the ΔN to which relative figures refer."""
        if self.config.masses.sources_removed:
            return nominal_torque_Nm(self.config, method_named(self.mode))
        return float(self.weight @ (torque_Nm - self.known_Nm))

    def statistics(
        self,
        torque_Nm: np.ndarray,
        steady_Nm: np.ndarray | None = None,
        shared_Nm: np.ndarray | None = None,
        drive_share: float = 1.0,
        **parts: Any,
    ) -> Signal:
        """Return the statistics of each row's torque, with the method's own `parts` of a Signal.

        It follows `weigh`. `steady_Nm` is the torque without the gradients' noise, which is counted
        apart; each row of `shared_Nm` is one of their errors. If the rest of ΔN was scaled
        to the electric torque, `drive_share` is the share of that torque in it.
        """
        differences, weight, known_Nm = self.differences(), self.weight, self.known_Nm
        explained_Nm, found, fit = known_Nm, {}, None
        if len(differences) < FEWEST_FOR_SCATTER:
            (sd_Nm, u_torque_Nm), dof = differences.expected(self.config), math.inf
            if self.run.is_real and len(differences) > 1:  # It may be noisier than [noise] says.
                seen_Nm = float(differences.of(torque_Nm - known_Nm).std(ddof=1))
                if seen_Nm > sd_Nm:
                    u_torque_Nm, dof = seen_Nm, len(differences) - 1
            text = (
                f"Too few {self.mode} differences ({len(differences)}) to show their "
                "scatter well; u_a rests on the expected noise in [noise], or is more."
            )
            self.doubts.append(Doubt("few_differences", text))
        else:
            fit = self._fit(differences, torque_Nm - known_Nm)
            explained_Nm = known_Nm + fit.explained_Nm
            left_Nm = differences.of(torque_Nm - explained_Nm)
            steady_Nm = torque_Nm if steady_Nm is None else steady_Nm
            if differences.of(steady_Nm - explained_Nm).var() < left_Nm.var():
                fit = self._fit(differences, steady_Nm - known_Nm)
            u_torque_Nm, dof = fit.u_mean_Nm, fit.dof
            for name in self.config.analysis.against:
                sensor = self.regressors[name]
                found[name] = couplings.coupling(name, sensor, fit, differences, left_Nm)
                self.doubts += couplings.doubts(name, sensor, fit, found[name])
        values_Nm = differences.of(torque_Nm - explained_Nm) + weight @ explained_Nm
        config, is_empty = self.config, self.config.masses.sources_removed
        whole_Nm, known = self._whole_Nm(torque_Nm), couplings.effects_on(config, self.mode)
        shared_Nm = np.empty((0, len(weight))) if shared_Nm is None else shared_Nm
        switched = {
            each.key: switches.switch_difference(each, fit, whole_Nm, known, shared_Nm, drive_share)
            for each in switches.switches_of(self.run, config, self.mode)
        }
        self.doubts += switches.switch_doubts(switched.values())
        table = self.table.assign(torque_Nm=torque_Nm, weight=weight)
        used = table.loc[np.unique(differences.dwells), [name for name in _SHOWN if name in table]]
        time_s = differences.time_s[differences.dwells[:, 1]]
        scatter = None
        if fit and whole_Nm and not is_empty:
            residuals = (values_Nm - differences.shares() @ values_Nm) / whole_Nm
            shared = differences.of(shared_Nm) / whole_Nm
            scatter = Scatter(residuals, fit.bands_Nm2 / whole_Nm**2, shared)
        return Signal(
            mode=self.mode,
            estimator=self.config.analysis.estimator,
            u_torque_Nm=u_torque_Nm,
            dof=dof,
            sd_Nm=float(values_Nm.std(ddof=1)) if len(values_Nm) > 1 else math.nan,
            dwells=used,
            differences=pd.DataFrame({"time_s": time_s, "difference_Nm": values_Nm}),
            triples=differences.among_used(),
            couplings=found,
            switches=switched,
            scatter=scatter,
            exclusions=tuple(sorted(self.exclusions, key=lambda each: (each.kind, each.number))),
            doubts=tuple(dict.fromkeys(self.doubts)),
            **parts,
        )


def breaks_before(log: pd.DataFrame, dwells: pd.DataFrame) -> np.ndarray:
    """Return for each dwell how many breaks lie between the first one's start and its own."""
    times_s = np.sort(log["time_s"][log["code"] == SET_UP_AGAIN].to_numpy(float))
    counts = np.searchsorted(times_s, dwells["start_s"].to_numpy(float))
    return counts - counts[0]


def break_regressors(counts: np.ndarray) -> Iterator[tuple[str, Regressor]]:
    """Yield the shift and then the transient, given `breaks_before`; none without a break.

    Differences are formed across a short break, at which a fault turned the drive off. But it may
    leave the zero shifted, or be followed by a transient, and faults may favour one position of
    the masses. So the mean of each of these two effects is fitted, and taken out of ΔN.
    """
    if counts.any():
        is_first_after = np.diff(counts, prepend=0) > 0
        yield "the shift at a fault", Regressor(is_first_after.cumsum().astype(float))
        yield "the transient after a fault", Regressor(is_first_after.astype(float))
