"""`bigg fit`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bigg.cli.app import ForceOption, Options, command
from bigg.cli.files import PLOT_SUFFIXES
from bigg.core.doubts import doubts_json
from bigg.core.errors import InputError
from bigg.core.outputs import Output
from bigg.core.text import plain, say

if TYPE_CHECKING:
    from bigg.analysis.records.fitting import FittedRecord


@command("Analyse")
def fit(
    options: Options,
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE [FILE]",
            help="Time and angle: text, a workbook or TDMS. Two files are the two positions.",
        ),
    ],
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
        str, typer.Option("--from", help="Start here: 10min after the first reading, or at 13:40.")
    ] = "0",
    end: Annotated[str | None, typer.Option("--to", help="Stop here, given likewise.")] = None,
    reversals: Annotated[
        str | None,
        typer.Option(
            metavar="T,T,…",
            help="When the masses changed sides, given likewise; or `none`. Default: find them.",
        ),
    ] = None,
    force: ForceOption = False,
) -> None:
    """Fit a record of any torsion pendulum: period, Q and shift, and with its constants G."""
    from bigg.analysis.exchange.doubts import collecting
    from bigg.analysis.files.headings import is_rate
    from bigg.analysis.records import printing
    from bigg.analysis.records.fitting import Selection, fit_files

    config = options.config()
    plot = out or Path(f"{files[0].stem}-fit.png")
    if plot.suffix.lower() not in PLOT_SUFFIXES:
        raise InputError(f"The plot {plot} should end in {', '.join(PLOT_SUFFIXES)}.")
    output = Output(plot, "plot of a fit", force=force) if out else None
    time, _, angle = (columns or "").partition(",")
    chosen = (time, angle) if columns else None
    with collecting() as doubts:
        found = fit_files(
            files, Selection(chosen, time_unit, start, end, _times(reversals)), config
        )

    result, warnings = None, found.whole.doubts
    if config.describes_masses and is_rate(found.unit):
        warnings += (f"There is no G, as the readings are a rate, in {found.unit}.",)
    elif config.describes_masses and found.whole.shift:
        from bigg.analysis.records.result import record_result

        result = record_result(found, config)
        warnings = result.doubts
    elif config.describes_masses:
        warnings += ("There is no G, as no reversal was found; give its time with --reversals.",)
    elif config.readout.is_given:
        warnings += ("There is no G without the masses; give [dumbbell] or [masses].",)
    warnings = tuple(dict.fromkeys((*doubts, *warnings)))
    for warning in warnings:
        say(f"Warning: {warning}")

    data = printing.to_json(found, result) | doubts_json(warnings)
    try:
        with (output or Output(plot, "plot of a fit", force=force)).draft() as draft:
            _plot(found, draft)
    except InputError as error:
        if out:
            raise
        say(f"Warning: there is no plot. {error}")
    else:
        data["plot"] = str(plot)
        say(f"The plot is in {plot}.")
    options.show(printing.describe(found, result), data)


def _times(text: str | None) -> list[str] | None:
    if text is None:
        return None
    if plain(text).lower() == "none":
        return []
    # With semicolons between the times, a comma is a decimal mark.
    times = text.replace(",", ".").split(";") if ";" in text else text.split(",")
    if len(times) == 1 and re.fullmatch(r"[\d.:\s]+", text):
        times = text.split()
    return [each for each in times if each.strip()]


def _plot(found: "FittedRecord", plot: Path) -> None:
    from bigg.analysis.figures.ring_down import ring_down_figure
    from bigg.analysis.records.printing import symbol

    fitted = [(x.record.time_s, x.record.angle, x.fit) for x in found.files if x.fit]
    ring_down_figure(fitted, symbol(found.unit)).savefig(plot)
