"""`identify`: make the twin behave as a recorded campaign did, and say where it does not."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bigg.analysis.analyze import reduced
from bigg.analysis.budget.blinding import is_blind
from bigg.analysis.diagnostics import spectra, thermal_torque_Nm_rtHz
from bigg.analysis.forecast.likeness import measured_settings, steady_scatter_Nm, twin_like
from bigg.analysis.methods import ANALYSES
from bigg.analysis.reduction.exclusions import Cut
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Signal
from bigg.core.config import Config, Settings, Stated
from bigg.core.config.render import write_settings
from bigg.core.doubts import Doubt
from bigg.core.errors import BiggError, InputError
from bigg.core.methods import BOTH
from bigg.core.outputs import Output, PlotFile
from bigg.core.printout import Sheet, Shown
from bigg.core.schedule import block_s
from bigg.recipes.campaigns import campaigns_of
from bigg.study.simulate import simulate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TWIN_DWELLS = 200  # So many show the twin's scatter to 7 %.
_FLAT_BAND = 0.2  # Of the tick rate. Above it, a spectrum depends on the length of the ticks.
_BANDS_AN_OCTAVE = 2
_ALIKE_SCATTER, _ALIKE_DENSITY = 1.2, 1.5  # Smaller ratios change no plan.
_CLEAR = 3.5  # Standard uncertainties, which noise seldom gives in any of some twenty bands.
_DISTURBANCES = (Cut.OUTLIER, Cut.DISTURBED)


@dataclass(frozen=True, repr=False)
class Identification(Shown):
    """The twin of a balance, and one of its campaigns beside the recorded one."""

    uid: str
    config: Config
    measured: dict[str, Any]
    """The settings that come from the data, by key."""
    scatter: pd.DataFrame
    """Of the differences, less the blocks' noise: mode, run_Nm, twin_Nm, and u of the ratio."""
    spectra: pd.DataFrame
    """Of the torque, in N m / √Hz: mode, frequency_Hz, run, twin, thermal, and u likewise."""
    is_simulated: bool
    is_blind: bool
    doubts: tuple[Doubt, ...] = ()

    def plot(self) -> "Figure":
        """Draw the two spectra of the torque, over the thermal limit."""
        from bigg.analysis.figures import style

        groups = self.spectra.groupby("mode", sort=False)
        figure, grid = style.new_figure(len(groups), height=1.2 + 2.4 * len(groups), sharex=True)
        for (axes,), (mode, table) in zip(grid, groups, strict=True):
            frequency_Hz = table["frequency_Hz"]
            axes.loglog(frequency_Hz, table["run"], "o-", color=style.BLUE, ms=3, label="Run")
            axes.loglog(frequency_Hz, table["twin"], color=style.ORANGE, label="Twin")
            limit = f"Thermal limit at Q = {self.config.pendulum.q:g}"
            axes.loglog(frequency_Hz, table["thermal"], "--", color=style.GREY, label=limit)
            axes.set_ylabel(f"{style.MODE_NAMES[str(mode)]} torque (N m / √Hz)")
        grid[-1, 0].set_xlabel("Frequency (Hz)")
        style.legend(grid[0, 0])
        return style.stamp(figure, [self.uid], self.is_simulated, self.is_blind)

    def sheet(self) -> Sheet:
        sheet = Sheet()
        sheet.heading(f"Measured in run {self.uid[:8]}{', blinded' * self.is_blind}")
        sheet.table("<<", [(key, str(value)) for key, value in self.measured.items()])
        if "pendulum.q" not in self.measured:
            sheet.sentence(f"No clear decay shows Q, so it stays at {self.config.pendulum.q:g}.")
        rows = [
            (mode, f"{run_Nm * 1e12:.3g} pN m", f"{twin_Nm * 1e12:.3g} pN m", f"{u:.0%}")
            for mode, run_Nm, twin_Nm, u in self.scatter.to_numpy()
        ]
        sheet.table("<>>>", rows, ("Scatter of ΔN", "Run", "Twin", "u of their ratio"))
        return sheet

    def _json(self) -> dict[str, Any]:
        tables = {"scatter": self.scatter, "spectra": self.spectra}
        rows = {name: table.to_dict("records") for name, table in tables.items()}
        return {"uid": self.uid, "blinded": self.is_blind, "measured": self.measured} | rows


def identify(
    run: Any = "latest",
    *,
    out: str | Path | None = None,
    plot: str | Path | None = None,
    force: bool = False,
    config: Stated = None,
    set: Settings = (),
    store: Any = None,
) -> Identification:
    """Return settings under which the twin and the forecast behave as a campaign did.

    Parameters
    ----------
    run
        Whatever `load_run` takes.
    out, plot, force
        Files for the settings and for the spectra, and whether they may replace another's file.
    config, set, store
        As for `analyze`: they revise what the run recorded.

    Examples
    --------
    >>> from bigg import load_config
    >>> noisy = load_config(settings={"twin.angle_noise": 5e-7})
    >>> found = identify(simulate(noisy, mode="cavendish", duration="8h"))
    >>> f"{found.config.noise.angle:.0e} rad"
    '5e-07 rad'
    """
    output = Output(out, "identified configuration", force=force) if out else None
    picture = PlotFile(plot, "plot of the identified twin", force=force) if plot else None
    campaign, *others = campaigns_of(run, config=config, set=set, store=store)
    if others:
        raise InputError(f"These are {len(others) + 1} campaigns; name the one to identify.")
    measurements = reduced(campaign, ())
    first, signals = measurements[0], [each.signal for each in measurements]
    measured = measured_settings(measurements)
    twin = twin_like(first, measured)
    measured["noise.torque"] = twin.noise.torque  # With the noise of another program's loop.
    data = replace(first.run, config=twin)  # So that both spectra rest on the same constants.
    scatter, bands = _side_by_side(data, signals, twin)
    doubts = [*first.doubts, *_unlike_scatter(scatter), *_unlike_spectra(bands)]
    doubts += _disturbances(signals)
    blind = is_blind(first.run, first.config)
    uid, simulated = first.run.uid, not first.run.is_real
    found = Identification(uid, twin, measured, scatter, bands, simulated, blind, tuple(doubts))
    if output:
        write_settings(output, twin)
    if picture:
        picture.save(found.plot())
    return found


def _side_by_side(
    run: RunData, signals: Sequence[Signal], twin: Config
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Run a campaign on the twin, and return the scatter and the spectra of both."""
    mode = signals[0].mode if len(signals) == 1 else BOTH
    dwells = min(sum(len(signal.dwells) for signal in signals), _TWIN_DWELLS)
    blocks = (2 + dwells * twin.schedule.dwell / twin.schedule.gradient_interval) * block_s(twin)
    duration_s = (dwells + 1) * twin.schedule.dwell + blocks * bool(signals[0].gradients)
    try:
        copy = simulate(twin, mode=mode, duration=duration_s)
    except BiggError as error:
        raise InputError(
            f"The twin cannot run as this balance did; give what it lacks with --set. {error}"
        ) from None
    rows, tables = [], []
    for signal in signals:
        like = ANALYSES[signal.mode].measure(copy, twin)
        # Neighbours share dwells, so n differences give their scatter to 1 / √n.
        u = math.sqrt(1 / len(signal.differences) + 1 / len(like.differences))
        rows.append((signal.mode, steady_scatter_Nm(signal), steady_scatter_Nm(like), u))
        own, other = _bands(run, signal), _bands(copy, like)
        table = own.join(other.add_suffix("_twin"), how="inner")
        columns = {
            "mode": signal.mode,
            "frequency_Hz": table["frequency_Hz"],
            "run": table["power"] ** 0.5,
            "twin": table["power_twin"] ** 0.5,
            "thermal": thermal_torque_Nm_rtHz(twin, table["frequency_Hz"].to_numpy()),
            "u": np.sqrt((1 / table["count"] + 1 / table["count_twin"]) / 2),
        }
        tables.append(pd.DataFrame(columns))
    scatter = pd.DataFrame(rows, columns=["mode", "run_Nm", "twin_Nm", "u"])
    return scatter, pd.concat(tables, ignore_index=True)


def _bands(run: RunData, signal: Signal) -> pd.DataFrame:
    """Return the torque's mean power in fixed bands, and how many bins of all dwells gave it."""
    table = spectra(run, signal)
    table = table[table["frequency_Hz"] < _FLAT_BAND / run.ticks["time_s"].diff().median()]
    band = (_BANDS_AN_OCTAVE * np.log2(table["frequency_Hz"])).round()
    groups = table.assign(power=table["torque_Nm_rtHz"] ** 2).groupby(band.to_numpy())
    return groups[["frequency_Hz", "power"]].mean().assign(count=groups.size() * len(signal.dwells))


def _is_unlike(run: pd.Series, twin: pd.Series, u: pd.Series, alike: float) -> pd.Series:
    return np.log(run / twin).abs() > np.maximum(math.log(alike), _CLEAR * u)


def _unlike_scatter(table: pd.DataFrame) -> Iterator[Doubt]:
    is_unlike = _is_unlike(table["run_Nm"], table["twin_Nm"], table["u"], _ALIKE_SCATTER)
    for mode, run_Nm, twin_Nm, _ in table[is_unlike].to_numpy():
        yield Doubt(
            "twin_scatter",
            f"The run's {mode} differences scatter {run_Nm / twin_Nm:.2g} times as much as the "
            "twin's.",
            "Expect forecasts and studies to be off by as much.",
        )


def _unlike_spectra(table: pd.DataFrame) -> Iterator[Doubt]:
    table = table.assign(ratio=table["run"] / table["twin"])
    is_unlike = _is_unlike(table["run"], table["twin"], table["u"], _ALIKE_DENSITY)
    side = is_unlike * np.sign(table["ratio"] - 1)
    stretch = ((side != side.shift()) | (table["mode"] != table["mode"].shift())).cumsum()
    for _, part in table[is_unlike].groupby(stretch):
        worst = part.loc[np.log(part["ratio"]).abs().idxmax()]
        low, high = part["frequency_Hz"].iloc[[0, -1]] * 1e3
        where = f"near {low:.3g}" if low == high else f"from {low:.3g} to {high:.3g}"
        yield Doubt(
            "twin_spectrum",
            f"The twin does not reproduce the {worst['mode']} torque {where} mHz. At the "
            f"worst, the run's noise there is {worst['ratio']:.2g} times the twin's.",
            "A forecast for another length of dwell may be off; look at the plot.",
        )


def _disturbances(signals: Sequence[Signal]) -> Iterator[Doubt]:
    cuts = [cut for signal in signals for cut in signal.exclusions if cut.kind == "dwell"]
    if count := sum(cut.code in _DISTURBANCES for cut in cuts):
        yield Doubt(
            "twin_undisturbed",
            f"The twin lacks the disturbances that spoilt {count} of the run's dwells.",
            "twin.slip_size and [[twin.faults]] add some.",
        )
