"""`bigg fit`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bigg.cli.app import Options, command
from bigg.cli.files import PLOT_SUFFIXES
from bigg.core.errors import InputError
from bigg.core.text import say
from bigg.core.units import parse_duration_s

if TYPE_CHECKING:
    from bigg.analysis.exchange.record import Record
    from bigg.analysis.fits.oscillation import RingDown
    from bigg.analysis.reduction.signal import Estimate
    from bigg.analysis.result.printout import Sheet


@command("Analyse")
def fit(
    options: Options,
    file: Annotated[Path, typer.Argument(help="Time and angle, with or without a header.")],
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", "--plot", help="The plot: .png, .pdf or .svg. Default: NAME-fit.png."
        ),
    ] = None,
    columns: Annotated[
        str | None, typer.Option(metavar="TIME,ANGLE", help="By heading, or by number from 1.")
    ] = None,
    time_unit: Annotated[
        str | None, typer.Option(help="ms, s, min, h or d, if the header names none.")
    ] = None,
    start: Annotated[
        str, typer.Option("--from", help="Skip this much after the first reading, such as 10min.")
    ] = "0",
    end: Annotated[
        str | None, typer.Option("--to", help="Stop this long after the first reading.")
    ] = None,
) -> None:
    """Fit a damped oscillation to a record of any torsion pendulum: period, Q and equilibrium."""
    from dataclasses import replace

    from bigg.analysis.exchange.record import read_record
    from bigg.analysis.figures.ring_down import ring_down_figure
    from bigg.analysis.fits.oscillation import fit_ring_down

    if options.config_file or options.settings:
        options.config()  # Nothing here depends on it, but a mistake in it should not pass.
    plot = out or Path(f"{file.stem}-fit.png")
    if plot.suffix.lower() not in PLOT_SUFFIXES:
        raise InputError(f"The plot {plot} should end in {', '.join(PLOT_SUFFIXES)}.")
    time, _, angle = (columns or "").partition(",")
    record = read_record(file, (time, angle) if columns else None, time_unit)
    elapsed_s = record.time_s - record.time_s[:1]
    last_s = math.inf if end is None else parse_duration_s(end)
    kept = (elapsed_s >= parse_duration_s(start)) & (elapsed_s <= last_s)
    record = replace(record, time_s=record.time_s[kept], angle=record.angle[kept])
    try:
        found = fit_ring_down(record.time_s, record.angle)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    for warning in found.warnings:
        say(f"Warning: {warning}")

    data = _to_json(record, found)
    try:
        ring_down_figure(record.time_s, record.angle, found, _symbol(record)).savefig(plot)
    except OSError as error:
        if out:
            raise InputError(f"Cannot write {plot}: {error.strerror}.") from None
        say(f"Warning: cannot write {plot} ({error.strerror}); give another place with --out.")
    else:
        data["plot"] = str(plot)
        say(f"The plot is in {plot}.")
    options.show(_describe(file, record, found), data)


def _symbol(record: "Record") -> str:
    return {"urad": "µrad"}.get(record.unit, record.unit)


def _to_json(record: "Record", found: "RingDown") -> dict[str, Any]:
    scale = record.unit_rad or 1.0

    def entry(estimate: "Estimate | None", unit: float = 1.0) -> dict[str, float | None]:
        if estimate is None:
            return {"value": None, "u": None}
        return {"value": estimate.value * unit, "u": estimate.u * unit}

    return {
        "period": entry(found.period_s),
        "undamped_period": found.undamped_period_s,
        "Q": entry(found.q) | {"lower_limit": found.least_q},
        "decay_rate": entry(found.decay_per_s),
        "equilibrium": entry(found.equilibrium, scale),
        "drift": entry(found.drift_per_s, scale),
        "amplitude": entry(found.amplitude, scale),
        "residual": found.residual * scale,
        "angle_unit": "rad" if record.unit_rad else record.unit or None,
        "n": len(record.time_s),
        "warnings": list(found.warnings),
    }


def _describe(file: Path, record: "Record", found: "RingDown") -> "Sheet":
    from bigg.analysis.result.printout import Sheet, concise
    from bigg.core.units import format_duration

    def text(estimate: "Estimate", unit: str, factor: float = 1.0) -> str:
        value, u = estimate.value * factor, estimate.u * factor
        power = 3 * math.floor(math.log10(max(abs(value), u, 1e-300)) / 3)
        if -3 <= power <= 3 and u < 1000:
            return f"{concise(value, u)} {unit}"
        return f"{concise(value, u, 10.0**power)}e{power} {unit}"

    unit, span_s = _symbol(record), record.time_s[-1] - record.time_s[0]
    period_s, undamped_s = found.period_s, found.undamped_period_s
    is_slowed = period_s.value - undamped_s > period_s.u / 3
    note = f"{undamped_s:.6g} s without damping" if is_slowed else ""
    no_decay = (f"above {found.least_q:.2g}", "the record shows no decay")
    sheet = Sheet()
    sheet.heading(
        f"{file.name}: {len(record.time_s)} readings over {format_duration(span_s)}, "
        f"{span_s / period_s.value:.1f} periods"
    )
    rows = [
        ("period", text(period_s, "s"), note),
        ("Q", *((text(found.q, ""), "") if found.q else no_decay)),
        ("equilibrium", text(found.equilibrium, unit), "at the middle of the record"),
        ("drift", text(found.drift_per_s, f"{unit}/h" if unit else "per hour", 3600), ""),
        ("amplitude", text(found.amplitude, unit), "at its start"),
        ("residual", f"{found.residual:.3g} {unit}", "rms"),
    ]
    sheet.table("<<<", rows)
    return sheet
