"""`report`."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

from bigg.analysis.reduction.run_data import clocks_of
from bigg.analysis.report.page import make_report
from bigg.core.errors import InputError
from bigg.core.outputs import Output
from bigg.core.printout import Notice
from bigg.recipes.campaigns import campaigns_of
from bigg.recipes.last_check import record_check
from bigg.recipes.provenance import documented
from bigg.store.timeline import typed_time_s

_FORMATS = ("pdf", "svg", "png")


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
) -> Notice:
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

    Examples
    --------
    >>> from bigg.study.simulate import simulate
    >>> report(simulate(mode="cavendish", duration="3h"), out="g.html").facts["report"].exists()
    True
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
    made = make_report(loaded, spans_s)
    if made.crosscheck:
        record_check(runs, campaigns)
    output.write(made.to_html().encode(errors="replace"))
    saved = made.save_figures(Path(figures).expanduser(), format or "pdf", force) if figures else []
    if tables:
        documented(campaigns).save(tables, force=force)
    more = f", and {len(saved)} figures in {figures}" if saved else ""
    facts = {"uid": data[0].uid, "report": page, "figures": saved}
    return Notice(f"Wrote {page}{more}.", facts, made.doubts)
