"""`report`."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from bigg.analysis.analyze import analyze_campaigns
from bigg.analysis.reduction.dates import clocks_of
from bigg.analysis.report import make_report
from bigg.analysis.result.result import Result
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.outputs import Output
from bigg.core.printout import Sheet, Shown
from bigg.recipes.campaigns import campaigns_of
from bigg.recipes.provenance import documented
from bigg.store.timeline import typed_time_s

_FORMATS = ("pdf", "svg", "png")


@dataclass(frozen=True, repr=False)
class SavedReport(Shown):
    uid: str
    path: Path
    figures: list[Path]
    result: Result | None
    doubts: tuple[Doubt, ...]

    def sheet(self) -> Sheet:
        sheet = Sheet()
        more = (
            f", and {len(self.figures)} figures in {self.figures[0].parent}" if self.figures else ""
        )
        sheet.sentence(f"Wrote {self.path}{more}.")
        return sheet

    def _json(self) -> dict[str, Any]:
        return {"uid": self.uid, "report": self.path, "figures": self.figures}


def report(
    runs: Any = "latest",
    *,
    out: str | Path = "report.html",
    figures: str | Path | None = None,
    format: str | None = None,
    start: str | None = None,
    end: str | None = None,
    tables: str | Path | None = None,
    force: bool = False,
    **options: Any,
) -> SavedReport:
    """Write one self-contained HTML file with the result, its doubts, budget, faults and figures.

    Parameters
    ----------
    runs, **options
        As for `analyze`: `config`, `set`, `store`, `estimator`, `exclude`, `against`, `law` and
        `refit`.
    out
        The page.
    figures, format
        A folder in which each figure is saved too: as "pdf", or else "svg" or "png".
    start, end
        A span to show close up, from such as "5d 10h" after the start, or "2027-01-08 18:00".
    tables
        A folder in which to save what `analyze` saves.
    force
        Replace files that `bigg` did not write for this purpose.
    """
    page = Path(out).expanduser()
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page, so {out} should end in .html.")
    if format and not figures:
        raise InputError("--format is that of the saved figures; add --figures FOLDER.")
    if format and format not in _FORMATS:
        raise InputError(f"There is no format {format!r}; choose {', '.join(_FORMATS)}.")
    campaigns = campaigns_of(runs, **options)
    with suppress(OSError):  # The output then says what is wrong.
        page.parent.mkdir(parents=True, exist_ok=True)
    output = Output(page, "report", force=force)

    loaded = [campaign.loaded() for campaign in campaigns]
    data = [campaign.load() for campaign in loaded]
    spans_s = [
        (
            -math.inf if start is None else typed_time_s(start, run.uid, clocks_of(run)),
            math.inf if end is None else typed_time_s(end, run.uid, clocks_of(run)),
        )
        for run in data
        if (start, end) != (None, None)
    ]
    configs = [campaign.config for campaign in campaigns]
    analysis = partial(analyze_campaigns, loaded)
    made = make_report(data, configs, analysis, spans_s, campaigns[0].title)
    output.write(made.to_html().encode(errors="replace"))
    saved = made.save_figures(Path(figures).expanduser(), format or "pdf", force) if figures else []
    if tables:
        documented(campaigns).save(tables, force=force)
    return SavedReport(data[0].uid, page, saved, made.result, made.doubts)
