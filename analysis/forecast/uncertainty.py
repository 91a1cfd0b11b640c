"""What a campaign will take and give, before it runs. docs/reference/planning.md says more."""

import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import TYPE_CHECKING, Any

import pandas as pd

from bigg.analysis.budget.decomposition import BudgetLine, covariance, weighted
from bigg.analysis.budget.ledger import Ledger
from bigg.analysis.budget.means import least_squares
from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.methods import ANALYSES
from bigg.analysis.physics.feasibility import check_feasible
from bigg.analysis.physics.masses import NOMINAL_G
from bigg.analysis.physics.move_timing import foreseen_dwells, swing_doubts
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.settling import foreseen_error, settling_doubts
from bigg.analysis.reduction.signal import Signal
from bigg.analysis.reduction.switches import pooled
from bigg.core.config import Config, revise
from bigg.core.doubts import Doubt
from bigg.core.methods import methods_of, uses_servo
from bigg.core.printout import Sheet, Shown
from bigg.core.rules import check_bench
from bigg.core.schedule import Step, remaining_steps
from bigg.core.streams import stored_bytes
from bigg.core.switches import values_of
from bigg.core.units import format_duration

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 40
_FEWEST_IN_A_ROW = 3  # Dwells, which give one difference.


@dataclass(frozen=True, repr=False)
class Forecast(Shown):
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
    start_utc_s: float
    """When it is taken to begin: at the moment of the forecast."""
    doubts: tuple[Doubt, ...] = ()
    before: "Forecast | None" = None
    """That of the given schedule, if this one's was optimised."""
    noise_uid: str | None = None
    """The run in which the noise was measured, if any."""

    @property
    def duration_s(self) -> float:
        return self.steps[-1].end_s

    @property
    def timeline(self) -> pd.DataFrame:
        """The steps, with like dwells in a row as one: kind, start_s, end_s, and their details."""
        return pd.DataFrame(self._timeline())

    @property
    def switches(self) -> dict[str, float]:
        """The relative uncertainty of each switch's difference, from all methods."""
        found = {}
        for key in (switch.key for switch in self.config.switches):
            parts = [x.switches[key] for x in self.signals.values() if key in x.switches]
            if mean := pooled(parts):
                found[key] = mean.u
        return found

    def plot(self) -> "Figure":
        """Draw what the campaign does when."""
        from bigg.analysis.figures import style

        figure, ((axes,),) = style.new_figure(height=2.2)
        unit_s, unit = style.time_unit(self.duration_s)
        names = [f"{row.get('mode', '')} {row['kind']}".strip() for row in self._timeline()]
        start, end = self.timeline[["start_s", "end_s"]].to_numpy().T / unit_s
        axes.barh(names, end - start, left=start, color=style.BLUE)
        axes.set_xlabel(f"Time since the start ({unit})")
        return figure

    def sheet(self) -> Sheet:
        sheet = Sheet()
        sheet.heading(f"Forecast for mode {self.mode}, estimator {self.config.analysis.estimator}")
        steps = [self._cells(row) for row in self._timeline()]
        if len(steps) > _MOST_ROWS:
            steps[10:-5] = [("…", "", f"{len(steps) - 15} more steps; --json lists them")]
        sheet.table("<><", steps, ("Start", "Takes", "Step"))
        size = f"{self.bytes / 1e9:.1f} GB" if self.bytes >= 1e9 else f"{self.bytes / 1e6:.0f} MB"
        sheet.sentence(
            f"Begun now, it ends on {self._date(self.duration_s):%a %Y-%m-%d %H:%M}, after "
            f"{format_duration(self.duration_s)} of the balance's time, and stores about {size}."
        )
        source = f"run {self.noise_uid[:8]}" if self.noise_uid else "the configuration"
        sheet.heading(f"Expected uncertainty of G, with the noise of {source}")
        parts = {line.name: line.u_relative for line in self.budget if line.statistical}
        parts |= {"statistical, u_a": self.u_a_relative, "with the budget, u": self.u_relative}
        sheet.table("<>", [(name, f"{1e6 * u:.1f} ppm") for name, u in parts.items()])
        for mode, signal in self.signals.items():
            sheet.sentence(
                f"The {len(signal.differences)} {mode} differences will scatter by "
                f"{1e12 * signal.sd_Nm:.2g} pN m."
            )
        switches = [(key, f"{1e6 * u:.1f} ppm") for key, u in self.switches.items()]
        sheet.table("<>", switches, ("Switch", "u of its difference"))
        if self.before and (given := self.before.u_a_relative):
            sheet.sentence(
                f"u_a is {self.u_a_relative / given:.2f} of the {1e6 * given:.1f} ppm that the "
                "given schedule would reach."
            )
        return sheet

    def _json(self) -> dict[str, Any]:
        tree = {
            "mode": self.mode,
            "duration_s": self.duration_s,
            "start": self._date(0).isoformat(),
            "end": self._date(self.duration_s).isoformat(),
            "bytes": round(self.bytes),
            "dwells": sum(step.kind == "dwell" for step in self.steps),
            "blocks": sum(step.kind == "block" for step in self.steps),
            "G": self._uncertainties(),
            "budget": [{"name": x.name, "u_relative": x.u_relative} for x in self.budget],
            "estimator": self.config.analysis.estimator,
            "schedule": self.config.schedule.model_dump(),
            "noise": self.config.noise.model_dump(),
            "timeline": self._timeline(),
        }
        for mode, signal in self.signals.items():
            tree[mode] = {"torque_difference": {"sd": signal.sd_Nm, "n": len(signal.differences)}}
        if self.before:
            tree["before"] = self.before._uncertainties()
        if self.config.switches:
            tree["switches"] = {key: {"u": u} for key, u in self.switches.items()}
        return tree

    def _uncertainties(self) -> dict[str, float]:
        relative = {"u_relative": self.u_relative, "u_a_relative": self.u_a_relative}
        return {"u": NOMINAL_G * self.u_relative, "u_a": NOMINAL_G * self.u_a_relative, **relative}

    def _date(self, time_s: float) -> datetime:
        return datetime.fromtimestamp(self.start_utc_s + round(time_s)).astimezone()

    def _timeline(self) -> list[dict[str, Any]]:
        rows: list[dict[str, Any]] = []
        for (kind, mode), group in itertools.groupby(self.steps, lambda x: (x.kind, x.mode)):
            steps = list(group)
            rows.append({"kind": kind, "start_s": steps[0].start_s, "end_s": steps[-1].end_s})
            if kind == "dwell":
                rows[-1] |= {"mode": mode, "dwells": len(steps)}
            elif kind == "block":
                rows[-1]["swings"] = list(steps[0].swings)
        return rows

    def _cells(self, row: dict[str, Any]) -> tuple[str, str, str]:
        what = "preparing the pendulum"
        if row["kind"] == "dwell":
            lengths = " or ".join(f"{x:g}" for x in values_of(self.config, "schedule.dwell"))
            what = f"{row['dwells']} {row['mode']} dwells of {lengths} s"
        elif row["kind"] == "block":
            what = f"gradient block, {' + '.join(map(str, row['swings']))} swings"
        start = f"{self._date(row['start_s']):%a %Y-%m-%d %H:%M}"
        return start, format_duration(row["end_s"] - row["start_s"]), what


def forecast(config: Config, mode: str, duration_s: float) -> Forecast:
    """Return the timeline of a campaign in which nothing goes wrong, and its uncertainty.

    Parameters
    ----------
    config
        From `load_config`. Its [noise] table says what noise to expect.
    mode
        "servo", "cavendish", "both" or "time_of_swing".
    duration_s
        Of the whole campaign, gradient blocks included.

    Examples
    --------
    >>> from bigg import load_config
    >>> f"{forecast(load_config(), 'servo', 6 * 86400).u_a_relative * 1e6:.0f} ppm"
    '14 ppm'
    """
    check_bench(config)
    check_feasible(config, mode, duration_s)
    steps = expected_steps(config, mode, duration_s)
    signals = expected_signals(config, steps)
    # These two corrections, and the effects of channels, depend on what only the run records.
    keys = ("corrections.thermal_expansion.enabled", "corrections.pressure.enabled")
    unknown = {key: False for key in keys if config.setting(key)}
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
        start_utc_s=round(time.time()),
        doubts=foreseen_doubts(config, mode),
    )


def foreseen_doubts(config: Config, mode: str) -> tuple[Doubt, ...]:
    """Return a doubt for each setting that a campaign in `mode` would not meet."""
    doubts = list(swing_doubts(config, mode))
    if uses_servo(mode) and config.analysis.waits_to_settle:
        settle_s = config.schedule.settle
        doubts += settling_doubts(foreseen_error(config, settle_s), settle_s)
    return tuple(doubts)


def expected_steps(config: Config, mode: str, duration_s: float) -> tuple[Step, ...]:
    """Return the steps, with free dwells as long as the timing of their moves makes them."""
    planned = tuple(remaining_steps(config, mode, duration_s))
    free = [method.name for method in methods_of(mode) if method.swings_freely]
    if not free or config.switches:  # Switches go by the dwells' numbers.
        return planned
    stay_s = foreseen_dwells(config, mode).stay_s
    dwell_s = stay_s + config.schedule.move
    steps: list[Step] = []
    for method, group in itertools.groupby(planned, lambda step: step.mode):
        row = list(group)
        if method not in free or len(row) < _FEWEST_IN_A_ROW:
            steps += row
            continue
        count = max(int((row[-1].end_s - row[0].start_s) / dwell_s), _FEWEST_IN_A_ROW)
        for i, step in zip(range(count), itertools.cycle(row[:2])):
            start_s = row[0].start_s + i * dwell_s
            steps.append(replace(step, start_s=start_s, end_s=start_s + dwell_s, stay_s=stay_s))
    return tuple(steps)


def expected_signals(config: Config, steps: Sequence[Step]) -> dict[str, Signal]:
    """Return what `measure` should find by each method, on average, after these steps."""
    modes = dict.fromkeys(step.mode for step in steps if step.kind == "dwell")
    return {mode: ANALYSES[mode].expected_signal(config, steps) for mode in modes}
