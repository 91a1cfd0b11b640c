"""The commands that work on stored data."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import bigg
from bigg.cli.app import ForceOption, LawOption, Mode, Options, RunArgument, command
from bigg.core.errors import BiggError, InputError

RunsArgument = Annotated[
    list[str],
    typer.Argument(
        metavar="RUN|FOLDER...|RECIPE.toml",
        help="Uids, their prefixes, scan ids, `latest` or folders; or one recipe or archive.",
    ),
]
FigureOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Save the figure as PNG, PDF or SVG.")
]
_HELP = "A folder from `bigg analyze --out`, its result.json, or a recipe."
_WHEN = 'Such as 2h after the campaign began, or "2027-01-08 18:00".'


def _choices(
    estimator: Annotated[
        Literal["mean", "balance"] | None, typer.Option(help="Default: the run's own.")
    ] = None,
    exclude: Annotated[
        list[str] | None,
        typer.Option(metavar="DWELLS", help="More dwells to leave out, from 1, such as 3,17-20."),
    ] = None,
    against: Annotated[
        list[str] | None,
        typer.Option(metavar="CHANNEL", help="Fit the torque to this channel too; repeatable."),
    ] = None,
    law: LawOption = None,
    refit: Annotated[
        bool, typer.Option("--refit", help="Fit the stored voltmeter bursts again.")
    ] = False,
) -> None:
    """The options that say how to analyse."""


@command("Analyse", also=_choices)
def analyze(
    runs: RunsArgument,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Save the result there, with tables as CSV and LaTeX."),
    ] = None,
    force: ForceOption = False,
) -> None:
    """Compute G and its budget from stored or exported data; combine campaigns, or a recipe's."""


@command("Analyse", also=_choices)
def crosscheck(runs: RunsArgument, plot: FigureOption = None, force: ForceOption = False) -> None:
    """Cross-examine a result on its own data, as a referee would. A blind result stays blind."""


@command("Analyse", also=_choices)
def report(
    runs: RunsArgument,
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="The page.")] = Path("report.html"),
    figures: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also save each figure there.")
    ] = None,
    format: Annotated[
        Literal["pdf", "svg", "png"] | None, typer.Option(help="Of those figures. Default: pdf.")
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="T",
            help='Show a span close up, from such as "5d 10h" after the start, or '
            '"2027-01-08 18:00". The result stays that of all the data.',
        ),
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="T", help="Its end.")] = None,
    tables: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Also save there what `bigg analyze --out` saves."),
    ] = None,
    force: ForceOption = False,
) -> None:
    """Write one self-contained HTML file: result, doubts, budget, faults and figures."""


@command("Analyse")
def trends(
    runs: Annotated[
        list[str] | None,
        typer.Argument(metavar="[RUN...|RECIPE.toml]", help="Default: every stored campaign."),
    ] = None,
    plot: FigureOption = None,
    force: ForceOption = False,
) -> None:
    """List G and the apparatus's state in each campaign, and name what has stepped or drifted."""


@command("Analyse")
def compare(
    first: Annotated[Path, typer.Argument(help=_HELP)],
    second: Annotated[Path, typer.Argument(help=_HELP)],
) -> None:
    """Say which change between two results moved G, and by how many ppm."""


@command("Analyse")
def unblind(
    run: RunArgument,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
) -> None:
    """Lift the blinding for good, from a campaign and all that share its factor."""


@command("Analyse")
def archive(
    runs: RunsArgument,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="A new or empty folder.")],
) -> None:
    """Keep runs for good, as a BagIt bag: all raw data, notes, settings and certificates.

    The commands analyze, report and import take the archive. A blind run stays blind.
    """


@command("Analyse")
def fit(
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


@command("Analyse")
def combine(
    table: Annotated[Path, typer.Argument(metavar="TABLE.csv", help="A row for each result.")],
    correlations: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Columns a, b, r; a and b are ids.")
    ] = None,
    columns: Annotated[
        str | None, typer.Option(metavar="ID,VALUE,U", help="The headings, if they are not plain.")
    ] = None,
    prior: Annotated[
        str | None, typer.Option(metavar="VALUE,U", help="A normal prior of the consensus.")
    ] = None,
    plot: FigureOption = None,
    force: ForceOption = False,
) -> None:
    """Combine any table of results: least squares, Birge ratio, and dark uncertainty."""


@command("Analyse")
def linearity(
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
    force: ForceOption = False,
) -> None:
    """Measure the angle readout's error curve from free swings: reading = truth + error."""


@command("Analyse")
def replay(
    run: RunArgument,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help="So many times real time. Default: as fast as it goes."),
    ] = None,
    verify: Annotated[
        bool,
        typer.Option("--verify", help="Compute the DAC values again from the frames, and compare."),
    ] = False,
    monitor: Annotated[
        bool, typer.Option("--monitor", help="Also show the replay in `bigg monitor`.")
    ] = False,
    plot: FigureOption = None,
    force: ForceOption = False,
) -> None:
    """Play a stored run through the live table, the plots and the running estimate of G.

    With `--set servo.kp=2` or the like, show instead what those gains would have done.
    """


@command("Analyse")
def export(
    run: RunArgument,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="A new or empty folder.")],
    format: Annotated[Literal["csv", "hdf5"], typer.Option(help="Of the tables.")] = "csv",
    frames: Annotated[bool, typer.Option("--frames", help="Add every raw angle.")] = False,
) -> None:
    """Write a run as an exchange folder, for other software or another laboratory."""


@command("Analyse", name="import")
def import_runs(
    folder: Annotated[Path, typer.Argument(help="An exchange folder, or an archive.")],
) -> None:
    """Store the data in an exchange folder as an ordinary run, or copy an archive's runs.

    What --config and --set give is stored with it, over the folder's own run.toml.
    """


@command("Analyse")
def runs(
    options: Options,
    since: Annotated[
        str | None, typer.Option("--since", "--from", metavar="DATE", help="Ran then or later.")
    ] = None,
    until: Annotated[
        str | None, typer.Option("--until", "--to", metavar="DATE", help="Begun then or earlier.")
    ] = None,
    mode: Annotated[
        Mode | None,
        typer.Option(case_sensitive=False, help="Only campaigns of this mode."),
    ] = None,
    status: Annotated[
        Literal["success", "running", "interrupted", "aborted", "failed", "damaged"] | None,
        typer.Option(case_sensitive=False, help="Only runs in this state."),
    ] = None,
    text: Annotated[
        str | None, typer.Option(help="Only runs with this in a note, or in why they ended.")
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Read every byte, and name what is damaged.")
    ] = False,
) -> None:
    """List the stored runs, oldest first. A resumed campaign is one run."""
    if options.config_file or options.settings:
        options.config()  # Nothing here depends on it, but a mistake in it should not pass.
    filters = {"since": since, "until": until, "mode": mode, "status": status, "text": text}
    found = bigg.runs(**filters, check=check, store=options.store)
    options.show(found)
    if found.failure:
        raise BiggError(found.failure)


@command("Analyse")
def note(
    options: Options,
    run: Annotated[
        str | None, typer.Argument(help="Its uid, scan id or `latest`. Default: the bench.")
    ] = None,
    text: Annotated[str | None, typer.Argument(help="Without it, the notes are listed.")] = None,
    bench: Annotated[
        str | None, typer.Option(metavar="TEXT", help="A note on the apparatus, with no run.")
    ] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="T", help=_WHEN)] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="T", help="Likewise.")] = None,
    bad: Annotated[
        bool, typer.Option("--bad", help="Leave the span, or the run, out of later analyses.")
    ] = False,
    good: Annotated[
        bool, typer.Option("--good", help="Take back the bad notes within the span.")
    ] = False,
) -> None:
    """Add a dated note on a run or on the apparatus. Notes are never changed or removed."""
    if options.config_file or options.settings:
        raise InputError("A note has no settings; leave out --config and --set.")
    about = {"bench": bench, "start": start, "end": end}
    options.show(bigg.note(run, text, **about, bad=bad, good=good, store=options.store))
