"""What `bigg fit` prints, as a page and as JSON."""

import math
from typing import Any

from bigg.analysis.records.fitting import FittedFile, FittedRecord
from bigg.analysis.reduction.signal import Estimate
from bigg.analysis.result.result import Result
from bigg.core.printout import Sheet, concise
from bigg.core.text import printable
from bigg.core.units import format_duration

_MOST_REVERSALS = 8  # That are listed on the page.


def symbol(unit: str) -> str:
    return {"urad": "µrad"}.get(unit, unit)


def to_json(found: FittedRecord, result: Result | None) -> dict[str, Any]:
    """Return the figures. Angles are in rad if their unit is known; the shift is in the file's."""
    fit, first = found.whole, found.files[0].record
    rad = next((each.record.unit_rad for each in found.files if each.record.unit_rad), None)
    tree = _figures(FittedFile(first, fit), rad) | {
        "angle_unit": "rad" if rad else found.unit or None,
        "n": sum(len(each.record.time_s) for each in found.files),
        "reversals": [each.value - fit.origin_s for each in fit.reversals_s],
        "u_reversals": [each.u for each in fit.reversals_s],
        "shift": fit.shift and {"value": abs(fit.shift.value), "u": fit.shift.u},
        "shift_unit": found.unit or None,
    }
    if len(found.files) > 1:
        tree["left_out"] = []
        tree["files"] = [{"file": str(x.record.path)} | _figures(x, rad) for x in found.files]
    if result:
        tree |= {key: result.to_json()[key] for key in ("G", "budget", "corrections", "blinded")}
    return tree


def _figures(file: FittedFile, rad: float | None) -> dict[str, Any]:
    fit, scale = file.fit, rad or 1.0
    columns = {"columns": dict(zip(("time", "angle"), file.record.columns, strict=True))}
    if fit is None:
        return columns

    def entry(estimate: Estimate | None, unit: float = 1.0) -> dict[str, float | None]:
        if estimate is None:
            return {"value": None, "u": None}
        return {"value": estimate.value * unit, "u": estimate.u * unit}

    return columns | {
        "period": entry(fit.period_s),
        "undamped_period": fit.undamped_period_s,
        "Q": entry(fit.q) | {"lower_limit": fit.least_q},
        "decay_rate": entry(fit.decay_per_s),
        "equilibrium": entry(fit.equilibrium, scale),
        "drift": entry(fit.drift_per_s, scale),
        "amplitude": entry(fit.amplitude, scale),
        "residual": fit.residual * scale,
        "left_out": [
            {"from": x.start_s - fit.origin_s, "to": x.end_s - fit.origin_s, "reason": x.reason}
            for x in fit.left_out
        ],
    }


def describe(found: FittedRecord, result: Result | None) -> Sheet:
    """Return the page: each file's fit, the shift, and G with its budget."""
    sheet, fit, unit = Sheet(), found.whole, symbol(found.unit)
    for file in found.files:
        _add_file(sheet, file, unit)
    rows = []
    if len(found.files) > 1:
        sheet.heading("Both positions")
        rows.append(("period", _text(fit.period_s, "s"), ""))
    if times_s := [each.value - fit.origin_s for each in fit.reversals_s]:
        listed = ", ".join(f"{each:.5g}" for each in times_s[:_MOST_REVERSALS])
        more = f", … ({len(times_s)})" * (len(times_s) > _MOST_REVERSALS)
        rows.append(("reversals", f"{listed}{more} s", "from the first reading"))
    if fit.shift:
        way = f"{'up' if fit.shift.value > 0 else 'down'} from the first position"
        rows.append(("shift", _text(Estimate(abs(fit.shift.value), fit.shift.u), unit), way))
    if result and (G := result.G):
        note = "BLINDED by a secret factor" if result.blinded else ""
        rows.append(("G", f"{concise(G.value, G.u, 1e-11)} × 10⁻¹¹ m³ kg⁻¹ s⁻²", note))
    sheet.table("<<<", rows)
    if result and (G := result.G):
        changes = [(x.name, f"{100 * x.relative:+.3g}") for x in result.corrections]
        sheet.table("<>", changes, ["Corrections to G", "%"])
        lines = [(x.name, f"{100 * x.u_relative:#.2g}", x.source) for x in result.budget]
        lines.append(("combined", f"{100 * G.u / abs(G.value):#.2g}", ""))
        sheet.table("<><", lines, ["Uncertainty of G", "%", "Source"])
    return sheet


def _add_file(sheet: Sheet, file: FittedFile, unit: str) -> None:
    record, fit = file.record, file.fit
    span_s = record.time_s[-1] - record.time_s[0]
    periods = f"{span_s / fit.period_s.value:.1f} periods" if fit else "at rest"
    extent = f"{len(record.time_s)} readings over {format_duration(span_s)}, {periods}"
    sheet.heading(f"{record.path.name}: {extent}")
    sheet.sentence(printable(f"Fitted {record.columns[1]} against {record.columns[0]}."))
    if fit is None:
        return
    period_s, undamped_s = fit.period_s, fit.undamped_period_s
    is_slowed = period_s.value - undamped_s > period_s.u / 3
    no_decay = (f"above {fit.least_q:.2g}", "the record shows no decay")
    where = "between the two positions" if fit.shift else "at the middle of the fit"
    rows = [
        ("period", _text(period_s, "s"), f"{undamped_s:.6g} s without damping" * is_slowed),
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
