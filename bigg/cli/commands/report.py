"""`bigg report`."""

import math
from pathlib import Path
from typing import Annotated, Literal

import typer

from bigg.cli.analysis_options import (
    AgainstOption,
    EstimatorOption,
    ExcludeOption,
    LawOption,
    RefitOption,
    RunsArgument,
    open_analysis,
)
from bigg.cli.app import Options, command
from bigg.cli.commands.analyze import write_result
from bigg.cli.files import save
from bigg.core.errors import InputError
from bigg.core.text import say


@command("Analyse")
def report(
    options: Options,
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
    estimator: EstimatorOption = None,
    exclude: ExcludeOption = None,
    against: AgainstOption = None,
    law: LawOption = None,
    refit: RefitOption = False,
) -> None:
    """Write one self-contained HTML file: result, doubts, budget, faults and figures."""
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page, so {out} should end in .html.")
    if format and not figures:
        raise InputError("--format is that of the saved figures; add --figures FOLDER.")

    from bigg.analysis.reduction.dates import clocks_of
    from bigg.analysis.report import make_report
    from bigg.store.timeline import typed_time_s

    analysis = open_analysis(options, runs, estimator, exclude, against, refit, law)
    loaded = analysis.loaded()
    data = [run.load() for run in loaded.runs]
    spans_s = [
        (
            -math.inf if start is None else typed_time_s(start, run.uid, clocks_of(run)),
            math.inf if end is None else typed_time_s(end, run.uid, clocks_of(run)),
        )
        for run in data
        if (start, end) != (None, None)
    ]
    configs = [run.config for run in loaded.runs]
    made = make_report(data, configs, loaded.result, spans_s, analysis.recipe.title or "")
    page = made.to_html().encode(errors="replace")
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_bytes(page)
        saved = made.save_figures(figures, format or "pdf") if figures else []
    except OSError as error:
        raise InputError(
            f"Cannot write {error.filename or out}: {error.strerror}; choose another place."
        ) from None
    if tables:
        save(tables, lambda folder: write_result(*analysis.documented(), folder))
    for warning in made.warnings:
        say(f"Warning: {warning}")
    options.show(
        f"Wrote {out}" + (f", and {len(saved)} figures in {figures}." if figures else "."),
        {"uid": data[0].uid, "report": str(out), "figures": [str(file) for file in saved]},
    )
