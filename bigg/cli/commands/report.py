"""`bigg report`."""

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
    estimator: EstimatorOption = None,
    exclude: ExcludeOption = None,
    against: AgainstOption = None,
    law: LawOption = None,
    refit: RefitOption = False,
) -> None:
    """Write one self-contained HTML file: result, budget, figures, exclusions and provenance."""
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page, so {out} should end in .html.")
    if format and not figures:
        raise InputError("--format is that of the saved figures; add --figures FOLDER.")

    from bigg.analysis.report import make_report

    analysis = open_analysis(options, runs, estimator, exclude, against, refit, law).loaded()
    data = [run.load() for run in analysis.runs]
    made = make_report(data, [run.config for run in analysis.runs], analysis.result)
    page = made.to_html().encode(errors="replace")
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_bytes(page)
        saved = made.save_figures(figures, format or "pdf") if figures else []
    except OSError as error:
        raise InputError(
            f"Cannot write {error.filename or out}: {error.strerror}; choose another place."
        ) from None
    for warning in made.warnings:
        say(f"Warning: {warning}")
    options.show(
        f"Wrote {out}" + (f", and {len(saved)} figures in {figures}." if figures else "."),
        {"uid": data[0].uid, "report": str(out), "figures": [str(file) for file in saved]},
    )
