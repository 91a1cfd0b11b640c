"""`bigg linearity`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bigg.cli.analysis_options import load
from bigg.cli.app import Options, command
from bigg.cli.files import check_target, save
from bigg.core.errors import InputError
from bigg.core.text import say

if TYPE_CHECKING:
    from bigg.analysis.linearity.recovery import Linearity
    from bigg.core.config import Config
    from bigg.core.printout import Sheet


@command("Analyse")
def linearity(
    options: Options,
    data: Annotated[
        str,
        typer.Argument(
            metavar="RUN|FOLDER|FILE",
            help="A stored run, an exchange folder with frames, or a record of time and angle.",
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(help="The curve, as CSV: reading_rad, error_rad, u_rad.")
    ] = None,
    columns: Annotated[
        str | None, typer.Option(metavar="TIME,ANGLE", help="Of a FILE, by heading or from 1.")
    ] = None,
    time_unit: Annotated[
        str | None, typer.Option(help="ms, s, min, h or d, if a FILE's header names none.")
    ] = None,
) -> None:
    """Measure the angle readout's error curve from free swings: reading = truth + error."""
    from dataclasses import replace

    from bigg.analysis.exchange.doubts import collecting
    from bigg.analysis.linearity.recovery import measure_linearity

    is_file = len(data) < 4096 and Path(data).is_file()
    if out:
        check_target(out, options.config_file)
        if out.suffix.lower() != ".csv":
            raise InputError(f"The curve is written as CSV; give a name such as {out.stem}.csv.")
        if is_file and out.exists() and out.samefile(data):
            raise InputError(f"Writing {out} would replace the record; choose another name.")
    if is_file:
        with collecting() as doubts:
            found = _of_file(Path(data), columns, time_unit, options.config())
        found = replace(found, doubts=(*doubts, *found.doubts))
    elif columns or time_unit:
        raise InputError(f"--columns and --time-unit describe a file, and {data} is none.")
    else:
        run = load(options, data)
        found = measure_linearity(replace(run, config=options.config(run.config)))
    if out:
        save(out, found.curve.write)
    options.show(_describe(found, out), _to_json(found, out))
    for warning in found.doubts:
        say(f"Warning: {warning}")


def _of_file(
    file: Path, columns: str | None, time_unit: str | None, config: "Config"
) -> "Linearity":
    from bigg.analysis.exchange.doubts import doubt
    from bigg.analysis.linearity.recovery import linearity_of_record
    from bigg.analysis.physics.dumbbell import rad_per_unit
    from bigg.analysis.records.record import read_record

    time, _, angle = (columns or "").partition(",")
    record = read_record(file, (time, angle) if columns else None, time_unit)
    unit_rad = (
        rad_per_unit(config.readout, record.unit) if config.readout.is_given else record.unit_rad
    )
    if unit_rad is None and (record.unit or not record.angle.size or record.angle.std() > 0.1):
        raise InputError(
            f"{file} gives its readings in {record.unit or 'no unit'}, and the curve is in rad; "
            "name an angle's unit in the header, as in angle_arcsec, or set readout.scale, or "
            "readout.screen_distance for a light spot."
        )
    if unit_rad is None:
        doubt(f"{file} names no unit of angle; taking radians.")
    try:
        return linearity_of_record(record.time_s, record.angle * (unit_rad or 1.0))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _to_json(found: "Linearity", out: Path | None) -> dict[str, Any]:
    curve = found.curve
    return {
        "rms_error": curve.rms_rad,
        "rms_u": curve.rms_u_rad,
        "range": curve.reading_rad[[0, -1]].tolist(),
        "resolution": found.resolution_rad,
        "correlation_length": curve.correlation_length_rad,
        "amplitude": found.amplitude_rad,
        "swings": found.swings,
        "n": found.readings,
        "file": str(out) if out else None,
        "warnings": list(found.warnings),
    }


def _describe(found: "Linearity", out: Path | None) -> "Sheet":
    import tomlkit

    from bigg.core.printout import Sheet

    curve, sheet = found.curve, Sheet()
    first_urad, last_urad = 1e6 * curve.reading_rad[[0, -1]]
    sheet.heading(
        f"The readout's error, from {found.swings} swings of {1e6 * found.amplitude_rad:.4g} µrad "
        f"and {found.readings} readings"
    )
    rows = [
        (
            "error",
            f"{1e9 * curve.rms_rad:.3g} nrad",
            "rms, less its mean and slope over the swings",
        ),
        ("uncertainty", f"{1e9 * curve.rms_u_rad:.2g} nrad", "rms"),
        ("range", f"{first_urad:.4g} to {last_urad:.4g} µrad", ""),
        ("resolution", f"{1e6 * found.resolution_rad:.2g} µrad", "between the spline's knots"),
    ]
    sheet.table("<<<", rows)
    sheet.sentence("A non-linear strip would add to its quadratic and cubic terms.")
    if out:
        table = {"file": str(out), "correlation_length": curve.correlation_length_rad}
        sheet.heading("To correct for it, add to the configuration")
        sheet.table(
            "<",
            [[line] for line in tomlkit.dumps({"analysis": {"angle_curve": table}}).splitlines()],
        )
    else:
        sheet.sentence("--out FILE.csv writes the curve.")
    return sheet
