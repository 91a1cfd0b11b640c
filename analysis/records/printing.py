"""What `bigg fit` returns, as a page, a plot and JSON."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bigg.analysis.fits.estimate import Estimate
from bigg.analysis.records.fitting import FittedFile, FittedRecord
from bigg.analysis.result.result import Result
from bigg.core.doubts import Doubt
from bigg.core.printout import Sheet, Shown, concise
from bigg.core.text import printable
from bigg.core.units import UNITS, format_duration

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_REVERSALS = 8  # That are listed on the page.


@dataclass(frozen=True, repr=False, eq=False)
class RecordFit(Shown):
    """A fitted record, and G with its budget if the settings describe the balance."""

    record: FittedRecord
    result: Result | None
    doubts: tuple[Doubt, ...] = ()
    plot_file: Path | None = None

    @property
    def period_s(self) -> Estimate:
        return self.record.whole.period_s

    @property
    def Q(self) -> Estimate | None:
        """None if the record shows no decay."""
        return self.record.whole.q

    @property
    def shift(self) -> Estimate | None:
        """Of the equilibrium: positive, and in the file's unit."""
        shift = self.record.whole.shift
        return shift and Estimate(abs(shift.value), shift.u)

    @property
    def G(self) -> Any:
        return self.result and self.result.G

    @property
    def table(self) -> pd.DataFrame:
        """The readings that were given to the fit: file, time_s and reading."""
        return pd.concat(
            pd.DataFrame({"file": x.path.name, "time_s": x.first_s + x.time_s, "reading": x.angle})
            for x in (file.readings for file in self.record.files)
        ).reset_index(drop=True)

    @property
    def _symbol(self) -> str:
        return {"urad": "µrad", "um": "µm"}.get(self.record.unit, self.record.unit)

    def plot(self) -> "Figure":
        """Draw the readings with the fit, its reversals and its residuals."""
        from bigg.analysis.figures.ring_down import ring_down_figure

        files = [(x.readings.time_s, x.readings.angle, x.fit) for x in self.record.files if x.fit]
        return ring_down_figure(files, self._symbol)

    def sheet(self) -> Sheet:
        sheet, fit, rows = Sheet(), self.record.whole, []
        for file in self.record.files:
            _add_file(sheet, file, self._symbol)
        if len(self.record.files) > 1:
            sheet.heading("Both positions")
            rows.append(("period", _text(fit.period_s, "s"), ""))
        if times_s := fit.reversals_s:
            listed = ", ".join(f"{time_s.value:.5g}" for time_s in times_s[:_MOST_REVERSALS])
            more = f", … ({len(times_s)} in all)" if len(times_s) > _MOST_REVERSALS else ""
            rows.append(("reversals", f"{listed} s{more}", "from the first reading"))
        if fit.shift and self.shift:
            way = f"{'up' if fit.shift.value > 0 else 'down'} from the first position"
            rows.append(("shift", _text(self.shift, self._symbol), way))
        if (result := self.result) and (G := result.G):
            note = "BLINDED by a secret factor" if result.blinded else ""
            rows.append(("G", f"{concise(G.value, G.u, 1e-11)} × 10⁻¹¹ m³ kg⁻¹ s⁻²", note))
        sheet.table("<<<", rows)
        if result and (G := result.G):
            changes = [(x.name, f"{100 * x.relative:+.3g}") for x in result.corrections]
            sheet.table("<>", changes, ["Corrections to G", "%"])
            lines = [(x.name, f"{100 * x.u_relative:#.2g}", x.source) for x in result.budget]
            lines.append(("combined", f"{100 * G.u / abs(G.value):#.2g}", ""))
            sheet.table("<><", lines, ["Uncertainty of G", "%", "Source"])
        if self.plot_file:
            sheet.sentence(f"The plot is in {self.plot_file}.")
        return sheet

    def _json(self) -> dict[str, Any]:
        """Angles are in rad if their unit is known; the shift is in the file's."""
        fit, files, unit = self.record.whole, self.record.files, self.record.unit
        rad = UNITS["rad"].get(unit)
        tree = _figures(FittedFile(files[0].readings, fit), rad) | {
            "angle_unit": "rad" if rad else unit or None,
            "n": sum(len(file.readings.time_s) for file in files),
            "reversals": [time.value for time in fit.reversals_s],
            "u_reversals": [time.u for time in fit.reversals_s],
            "shift": self.shift and {"value": self.shift.value, "u": self.shift.u},
            "shift_unit": unit or None,
        }
        if len(files) > 1:
            tree["left_out"] = []
            tree["files"] = [{"file": str(x.readings.path)} | _figures(x, rad) for x in files]
        if self.result:
            whole = self.result.to_json()
            tree |= {key: whole[key] for key in ("G", "budget", "corrections", "blinded")}
        return tree | ({"plot": str(self.plot_file)} if self.plot_file else {})


def _figures(file: FittedFile, rad: float | None) -> dict[str, Any]:
    fit, scale = file.fit, rad or 1.0
    columns = {"columns": dict(zip(("time", "angle"), file.readings.columns, strict=True))}
    if fit is None:
        return columns

    def entry(estimate: Estimate | None, unit: float = 1.0) -> dict[str, float | None]:
        if estimate is None:
            return {"value": None, "u": None}
        return {"value": estimate.value * unit, "u": estimate.u * unit}

    return columns | {
        "period": entry(fit.period_s),
        "undamped_period": fit.undamped_period_s.value,
        "Q": entry(fit.q) | {"lower_limit": fit.least_q},
        "decay_rate": entry(fit.decay_per_s),
        "equilibrium": entry(fit.equilibrium, scale),
        "drift": entry(fit.drift_per_s, scale),
        "amplitude": entry(fit.amplitude, scale),
        "residual": fit.residual * scale,
        "left_out": [{"from": x.start_s, "to": x.end_s, "reason": x.reason} for x in fit.left_out],
    }


def _add_file(sheet: Sheet, file: FittedFile, unit: str) -> None:
    record, fit = file.readings, file.fit
    span_s = record.time_s[-1] - record.time_s[0]
    periods = f"{span_s / fit.period_s.value:.1f} periods" if fit else "at rest"
    extent = f"{len(record.time_s)} readings over {format_duration(span_s)}, {periods}"
    sheet.heading(f"{record.path.name}: {extent}")
    sheet.sentence(printable(f"Fitted {record.columns[1]} against {record.columns[0]}."))
    if fit is None:
        return
    period_s, undamped_s = fit.period_s, fit.undamped_period_s.value
    is_slowed = period_s.value - undamped_s > period_s.u / 3
    undamped = f"{undamped_s:.6g} s without damping" if is_slowed else ""
    no_decay = (f"above {fit.least_q:.2g}", "the record shows no decay")
    where = "between the two positions" if fit.shift else "at the middle of the fit"
    rows = [
        ("period", _text(period_s, "s"), undamped),
        ("Q", *((_text(fit.q, ""), "") if fit.q else no_decay)),
        ("equilibrium", _text(fit.equilibrium, unit), where),
        ("drift", _text(fit.drift_per_s, f"{unit}/h" if unit else "per hour", 3600), ""),
        ("amplitude", _text(fit.amplitude, unit), "at the start of the fit"),
        ("residual", f"{fit.residual:.3g} {unit}", "rms"),
    ]
    sheet.table("<<<", rows)


def _text(estimate: Estimate, unit: str, factor: float = 1.0) -> str:
    value, u = estimate.value * factor, estimate.u * factor
    power = 3 * math.floor(math.log10(max(abs(value), u, 1e-300)) / 3)
    if -3 <= power <= 3 and u < 1000:
        return f"{concise(value, u)} {unit}"
    return f"{concise(value, u, 10.0**power)}e{power} {unit}"
