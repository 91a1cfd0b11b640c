"""`design`: the margins, poles, settling and noise of the configured loop, and its tuning."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from bigg.analysis.diagnostics.loop_figure import loop_figure
from bigg.core.config import Config, Settings, Stated, load_config
from bigg.core.config.render import write_settings
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.loop import TUNED_KEYS, configured_conditions, configured_loop, with_tuning
from bigg.core.outputs import Output, PlotFile
from bigg.core.printout import Sheet, Shown
from bigg.core.rules import check_bench
from bigg.core.units import parse_duration_s
from bigg.servo import tune as tuning
from bigg.servo.design import TOLERANCES, Design, Margins, View
from bigg.servo.design import design as describe


def design(
    *,
    tune: bool = False,
    out: str | Path | None = None,
    max_noise: str | float | None = None,
    max_scatter: str | float | None = None,
    delay: str | float | None = None,
    plot: str | Path | None = None,
    force: bool = False,
    config: Stated = None,
    set: Settings = (),
    store: Any = None,
) -> "LoopDesign":
    """Return the margins, poles, settling and noise of the servo loop, after any tuning.

    Parameters
    ----------
    tune, out
        Whether to find new gains and filters, and a file for the settings with those.
    max_noise, max_scatter
        Limits of the tuning, in percent: the drive's rms noise over the actuator's reach, and
        what the loop may add to the scatter of ΔN.
    delay
        From an angle to its torque, in seconds or as text. Default: one frame.
    plot, force
        A file for the figure, and whether to replace files that bigg did not write.
    config, set, store
        As for every command. The store is not used.

    Examples
    --------
    >>> found = design(set={"servo.kp": 1.2})
    >>> bool(found.margins["stable"].all())
    True
    """
    given = {"drive_noise": max_noise, "scatter_excess": max_scatter}
    asked = {name: _share(percent) for name, percent in given.items() if percent is not None}
    if not tune and (out or asked):
        raise InputError("--out, --max-noise and --max-scatter are for tuning; add --tune.")
    settings = load_config(config, set)
    output = Output(out, "tuned configuration", force=force) if out else None
    picture = PlotFile(plot, "plot of the loop", force=force) if plot else None
    delay_s = None if delay is None else parse_duration_s(delay)
    try:  # `bigg.servo` stands alone, so it refuses with Python's own errors.
        conditions = configured_conditions(settings, delay_s)
        limits = tuning.Limits(**asked) if tune else None
        if limits:
            tuned = tuning.tune(configured_loop(settings), conditions, limits)
            settings = with_tuning(settings, tuned)
        loop = describe(configured_loop(settings), conditions)
    except ValueError as error:
        raise InputError(str(error)) from None
    except ArithmeticError:
        raise InputError("The loop's numbers overflow; check the units of its settings.") from None
    found = LoopDesign(loop, settings, tune, tuple(_doubts(loop, settings, limits)))
    if output:
        write_settings(output, settings)
    if picture:
        picture.save(found.plot())
    return found


@dataclass(frozen=True, repr=False)
class LoopDesign(Shown):
    """The configured loop in three models: as published, one tick late, and as implemented."""

    design: Design
    config: Config
    """With the new gains and filters, if it was tuned."""
    is_tuned: bool
    doubts: tuple[Doubt, ...] = ()

    @property
    def margins(self) -> pd.DataFrame:
        """A row for each model, with its margins and its settling time."""
        rows = [(*x.margins, x.model.is_stable, x.settling_s()) for x in self._views.values()]
        columns = [*Margins._fields, "stable", "settling_s"]
        return pd.DataFrame(rows, index=list(self._views), columns=columns)

    @property
    def poles(self) -> pd.DataFrame:
        """The closed loop's poles as implemented, with one row for a conjugate pair."""
        rows = [
            (-pole.real, pole.imag / math.tau, -pole.real / abs(pole) if pole else 0)
            for pole in self.design.implemented.model.poles_rad_s
            if pole.imag >= 0
        ]
        return pd.DataFrame(rows, columns=["decay_per_s", "ringing_Hz", "damping_ratio"])

    def plot(self) -> Figure:
        """Draw the Bode, Nyquist, step and pole plots."""
        return loop_figure(self.design)

    def sheet(self) -> Sheet:
        sheet, conditions = Sheet(), self.design.conditions
        columns = [_cells(view) for view in self._views.values()]
        rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
        sheet.table("<>>>", rows, ["", *self._views])
        sheet.sentence(
            "The first two take the Kalman filter as ideal. The third includes it, and a delay of "
            f"{conditions.delay_s:g} s. Times count from the start of a {conditions.move_s:g} s "
            "move."
        )
        sheet.heading("Closed-loop poles as implemented")
        rows = [
            [f"{decay:.4g}", f"{1e3 * ringing_Hz:.4g}", f"{ratio:.2f}"]
            for decay, ringing_Hz, ratio in self.poles.to_numpy()
        ]
        sheet.table(">>>", rows, ["Decay rate (1/s)", "Ringing (mHz)", "Damping ratio"])
        if noise := self.design.noise:
            share = noise.drive_Nm / self.design.loop.actuator.reach_Nm
            of_reach = f"{100 * share:.2g} % of the actuator's reach"
            raised = f"which the loop raises by {100 * noise.excess:.2g} %"
            sheet.heading("Noise as implemented, rms")
            rows = [
                ["Drive", f"{noise.drive_Nm * 1e12:.3g} pN m", of_reach],
                ["Angle", f"{noise.angle_rad * 1e9:.3g} nrad", ""],
                ["Scatter of ΔN", f"{noise.scatter_Nm * 1e12:.3g} pN m", raised],
            ]
            sheet.table("<<<", rows)
            if not self.config.analysis.waits_to_settle:
                sheet.sentence("That rise is a plain mean's. The balance estimator removes it.")
        if self.is_tuned:
            sheet.heading("[servo]")
            sheet.table("<", [[f"{key} = {value:g}"] for key, value in self._tuning.items()])
        return sheet

    def _json(self) -> dict[str, Any]:
        return self.design.to_json() | ({"servo": self._tuning} if self.is_tuned else {})

    @property
    def _tuning(self) -> dict[str, float]:
        return {key: getattr(self.config.servo, key) for key in TUNED_KEYS}

    @property
    def _views(self) -> dict[str, View]:
        return {
            "As published": self.design.published,
            "One tick late": self.design.delayed,
            "As implemented": self.design.implemented,
        }


def _share(percent: str | float) -> float:
    try:
        return float(str(percent).strip().removesuffix("%")) / 100
    except ValueError:
        raise InputError(f"{percent!r} is not a percentage; give one such as 0.5.") from None


def _doubts(loop: Design, config: Config, limits: tuning.Limits | None) -> Iterator[Doubt]:
    settling_s = loop.implemented.settling_s() - config.schedule.move
    if not loop.is_stable:
        advice = "`bigg design --tune --out FILE` finds one that is not."
        yield Doubt("loop_unstable", "This loop is unstable.", advice)
    elif config.analysis.waits_to_settle and settling_s > config.schedule.settle:
        when = f"only {settling_s:.0f} s after a move" if settling_s < math.inf else "at no time"
        yield Doubt(
            "loop_slow",
            f"The drive is within 1e-5 {when}, but schedule.settle is "
            f"{config.schedule.settle:g} s.",
            "Wait longer, or use the balance estimator.",
        )
    if limits is None:
        return
    if loop.noise and loop.noise.excess > limits.scatter_excess:
        yield Doubt(
            "tuning_limit_dropped",
            f"No loop was found that adds under {100 * limits.scatter_excess:g} % to the scatter "
            "of ΔN, so that limit was dropped.",
            "Longer dwells or a shorter tick help.",
        )
    try:
        check_bench(config)
    except InputError as error:
        yield Doubt("settings_refused", "A run would refuse the tuned settings.", str(error))


def _cells(view: View) -> dict[str, str]:
    def cell(value: float, style: str, unit: str, otherwise: str = "none") -> str:
        return f"{value:{style}}{unit}" if math.isfinite(value) else otherwise

    cells = {
        "Stable": "yes" if view.model.is_stable else "NO",
        "Crossover": cell(1e3 * view.margins.crossover_Hz, ".4g", " mHz"),
        "Phase margin": cell(view.margins.phase_deg, ".1f", "°"),
        "Gain margin": cell(view.margins.gain_dB, ".1f", " dB"),
    }
    for tolerance in TOLERANCES:
        name = f"Settles to 1e{math.log10(tolerance):.0f}"
        cells[name] = cell(view.settling_s(tolerance), ".5g", " s", "never")
    return cells | {"Strays, per nN m": cell(view.stray_rad_Nm * 1e-3, ".3g", " µrad")}
