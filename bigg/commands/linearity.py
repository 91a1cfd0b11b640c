"""`linearity`: the angle readout's error curve, from a run or from any record of a free swing."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import tomlkit

from bigg.analysis.files.delimited import write_table
from bigg.analysis.linearity.recovery import Linearity, linearity_of_record, measure_linearity
from bigg.analysis.physics.dumbbell import rad_per_unit
from bigg.analysis.records.readings import read_readings
from bigg.core.config import Config, Settings, Stated, load_config, revise
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.outputs import Output
from bigg.core.printout import Sheet, Shown
from bigg.store.loading import load_run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# An autocollimator's whole range, ±1000″, spreads less. Wider bare numbers may be degrees or mrad.
_WIDEST_RAD = 0.004


def linearity(
    data: Any,
    *,
    out: str | Path | None = None,
    columns: str | None = None,
    time_unit: str | None = None,
    force: bool = False,
    config: Stated = None,
    set: Settings = (),
    store: Any = None,
) -> "MeasuredCurve":
    """Return the angle readout's error curve, from free swings: reading = truth + error.

    Parameters
    ----------
    data
        Whatever `load_run` takes, if it has frames; or a file of time and angle.
    out, force
        A CSV file for the curve, and whether to replace one that bigg did not write.
    columns, time_unit
        Of a file: "TIME,ANGLE", by heading or from 1; and ms, s, min, h or d if it names none.
    config, set, store
        As for every command.

    Examples
    --------
    >>> import numpy as np
    >>> time_s = np.arange(0, 3000, 0.25)
    >>> true_rad = 400e-6 * np.cos(0.052 * time_s)
    >>> record = {"time_s": time_s, "angle_rad": true_rad + 30e-9 * np.cos(true_rad / 5e-6)}
    >>> pd.DataFrame(record).to_csv("swing.csv", index=False)
    >>> f"{linearity('swing.csv').table['error_rad'].std():.0e} rad"
    '2e-08 rad'
    """
    if out and Path(out).suffix.lower() != ".csv":
        raise InputError(f"The curve is written as CSV; give a name such as {Path(out).stem}.csv.")
    output = Output(out, "angle curve", force=force) if out else None
    if isinstance(data, str | Path) and os.path.isfile(data):
        found = _of_file(Path(data), columns, time_unit, load_config(config, set))
    elif columns or time_unit:
        raise InputError(f"--columns and --time-unit describe a file, and {data} is none.")
    else:
        run = load_run(data, store=store)
        found = measure_linearity(replace(run, config=revise(run.config, config, set)))
    if output:
        with output.draft() as draft:
            write_table(draft, [found.curve.table()])
    return MeasuredCurve(**vars(found), file=str(out) if out else None)


@dataclass(frozen=True, repr=False, kw_only=True)
class MeasuredCurve(Shown, Linearity):
    """An error curve, what it rests on, and the file that holds it, if any."""

    file: str | None

    @property
    def table(self) -> pd.DataFrame:
        """reading_rad, error_rad and u_rad."""
        return self.curve.table()

    def plot(self) -> "Figure":
        """Draw the error against the reading, with its uncertainty."""
        from bigg.analysis.figures.systematics import curve_figure

        return curve_figure(self.curve)

    def sheet(self) -> Sheet:
        curve, sheet = self.curve, Sheet()
        first_urad, last_urad = 1e6 * curve.reading_rad[[0, -1]]
        sheet.heading(
            f"The readout's error, from {self.swings} swings of {1e6 * self.amplitude_rad:.4g} "
            f"µrad and {self.readings} readings"
        )
        rows = [
            ("error", f"{1e9 * curve.rms_rad:.3g} nrad", "rms, less its mean and slope"),
            ("uncertainty", f"{1e9 * curve.rms_u_rad:.2g} nrad", "rms"),
            ("range", f"{first_urad:.4g} to {last_urad:.4g} µrad", ""),
            ("resolution", f"{1e6 * self.resolution_rad:.2g} µrad", "between the spline's knots"),
        ]
        sheet.table("<<<", rows)
        sheet.sentence("A non-linear strip would add to its quadratic and cubic terms.")
        if self.file:
            setting = {"file": self.file, "correlation_length": curve.correlation_length_rad}
            toml = tomlkit.dumps({"analysis": {"angle_curve": setting}})
            sheet.heading("To correct for it, add to the configuration")
            sheet.table("<", [[line] for line in toml.splitlines()])
        else:
            sheet.advice("--out FILE.csv writes the curve.")
        return sheet

    def _json(self) -> dict[str, Any]:
        return {
            "rms_error": self.curve.rms_rad,
            "rms_u": self.curve.rms_u_rad,
            "range": self.curve.reading_rad[[0, -1]],
            "resolution": self.resolution_rad,
            "correlation_length": self.curve.correlation_length_rad,
            "amplitude": self.amplitude_rad,
            "swings": self.swings,
            "n": self.readings,
            "file": self.file,
        }


def _of_file(file: Path, columns: str | None, time_unit: str | None, config: Config) -> Linearity:
    record, doubts = read_readings(file, columns, time_unit), []
    readout = config.readout
    unit_rad = rad_per_unit(readout, record.unit) if readout.is_given else record.unit_rad
    if unit_rad is None:
        if record.unit or not record.angle.size or record.angle.std() > _WIDEST_RAD:
            raise InputError(
                f"{file} gives its readings in {record.unit or 'no unit'}, and the curve is in "
                "rad; name an angle's unit in the header, as in angle_arcsec, or set "
                "readout.scale, or readout.screen_distance for a light spot."
            )
        text = f"{file} names no unit of angle, so its readings are taken as radians."
        doubts.append(Doubt("angle_unit", text, "Name the unit in its header, as in angle_rad."))
    try:
        found = linearity_of_record(record.time_s, record.angle * (unit_rad or 1.0))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    return replace(found, doubts=(*doubts, *record.doubts, *found.doubts))
