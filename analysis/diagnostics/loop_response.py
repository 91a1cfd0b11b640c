"""The loop's measured response beside its design."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bigg.analysis.diagnostics.loop_figure import loop_figure
from bigg.core.config import Config
from bigg.core.errors import InputError
from bigg.core.loop import configured_conditions, configured_loop
from bigg.core.printout import Sheet, Shown
from bigg.servo.design import Design, design
from bigg.servo.response import COLUMNS, Point, actuator_response, measured_margins


@dataclass(frozen=True, repr=False)
class MeasuredResponse(Shown):
    """Injection sees the loop as published, if the Kalman filter's model is true."""

    design: Design
    points: tuple[Point, ...]
    crossover_Hz: float
    phase_margin_deg: float
    gain_margin_dB: float
    """These three are NaN unless two of the frequencies enclose them."""
    actuator_gain: float
    """True over commanded torque, if the configured inertia is right."""
    delay_s: float
    """By which the torque lags its command."""

    @property
    def table(self) -> pd.DataFrame:
        """For each frequency: the measured gain, and its ratio to the designed one."""
        frequency_Hz, gain, u_gain, _ = map(np.array, zip(*self.points, strict=True))
        ratio = gain / self.design.published.model.loop_gain(frequency_Hz)
        columns = {
            "frequency_Hz": frequency_Hz,
            "gain": np.abs(gain),
            "u_gain": u_gain,
            "phase_deg": np.angle(gain, deg=True),
            "over_design": np.abs(ratio),
            "lead_deg": np.angle(ratio, deg=True),
        }
        return pd.DataFrame(columns)

    def plot(self) -> Figure:
        """Draw the design, with the measured points."""
        return loop_figure(self.design, self.points)

    figure = plot

    def sheet(self) -> Sheet:
        designed, sheet = self.design.published.margins, Sheet()
        figures = (
            ("Crossover (mHz)", 1e3 * self.crossover_Hz, 1e3 * designed.crossover_Hz),
            ("Phase margin (°)", self.phase_margin_deg, designed.phase_deg),
            ("Gain margin (dB)", self.gain_margin_dB, designed.gain_dB),
            ("Actuator gain", self.actuator_gain, 1),
            ("Delay (ms)", 1e3 * self.delay_s, 0),
        )
        rows = [(name, f"{found:.3f}", f"{expected:.3f}") for name, found, expected in figures]
        sheet.table("<>>", rows, ("", "measured", "designed"))
        return sheet

    def _json(self) -> dict[str, Any]:
        keys = ("crossover_Hz", "phase_margin_deg", "gain_margin_dB", "actuator_gain", "delay_s")
        return {key: getattr(self, key) for key in keys}


def compare_response(table: pd.DataFrame, config: Config) -> MeasuredResponse:
    """Compare the `primary` table of a `loop_response` run with the configured loop.

    Parameters
    ----------
    table
        Such as `db[-1].table()`.
    config
        The settings of that run.

    Examples
    --------
    A table of the designed gain itself agrees with the design:

    >>> from bigg import load_config
    >>> from bigg.servo import Loop
    >>> from bigg.servo.linear import Model
    >>> gains = Model(Loop(), ideal_filter=True).loop_gain([0.01, 0.02])
    >>> rows = [Point(f, gain, 0.01, -1e3).to_row() for f, gain in zip([0.01, 0.02], gains)]
    >>> compare_response(pd.DataFrame(rows), load_config()).table["over_design"].round(3).tolist()
    [1.0, 1.0]
    """
    if table.empty or not set(COLUMNS) <= set(table.columns):
        raise InputError("This table holds no measured response; take one from `loop_response`.")
    points = tuple(map(Point.from_row, table.to_dict("records")))
    loop = configured_loop(config)
    figures = *measured_margins(points), *actuator_response(loop, points)
    return MeasuredResponse(design(loop, configured_conditions(config)), points, *figures)
