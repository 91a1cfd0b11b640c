"""`fit`: period, Q and shift from a record of any torsion pendulum, and with its constants G."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bigg.analysis.records.fitting import Selection, fit_files
from bigg.analysis.records.printing import RecordFit
from bigg.analysis.records.result import g_of_record
from bigg.core.config import Settings, Stated, load_config
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.outputs import PlotFile
from bigg.core.text import plain

_PURPOSE = "plot of a fit"


def fit(
    files: str | Path | Sequence[str | Path],
    *,
    out: str | Path | None = None,
    columns: str | Sequence[str | int] | None = None,
    time_unit: str | None = None,
    start: str | float | None = None,
    end: str | float | None = None,
    reversals: str | Sequence[str | float] | None = None,
    force: bool = False,
    config: Stated = None,
    set: Settings = (),
    store: Any = None,
) -> RecordFit:
    """Fit a record of any torsion pendulum: period, Q and shift, and with its constants G.

    Parameters
    ----------
    files
        Time and angle, as text, a workbook or TDMS. A list of two gives the two positions.
    out, force
        The plot, by default NAME-fit.png; and whether to replace a file that bigg did not write.
    columns, time_unit
        Time and angle, by heading or from 1; and ms, s, min, h or d if the file names none.
    start, end, reversals
        Times from the first reading, such as 90 or "10min", or clock times or dates. Reversals are
        found unless they are given; "none" says that there are none.
    config, set, store
        As for every command. G needs `[dumbbell]` or `[masses]`.

    Examples
    --------
    >>> from math import cos, exp
    >>> rows = (f"{t},{exp(-t / 900) * cos(t / 16):.3f}\\n" for t in range(0, 600, 10))
    >>> _ = Path("swing.csv").write_text("Time (s),Spot (cm)\\n" + "".join(rows))
    >>> round(fit("swing.csv", reversals="none").period_s.value, 1)
    100.5
    """
    paths = [Path(file) for file in ([files] if isinstance(files, str | Path) else files)]
    settings = load_config(config, set)
    plot = PlotFile(out, _PURPOSE, force=force) if out else None
    times = _times(reversals) if isinstance(reversals, str) else reversals
    record = fit_files(paths, Selection(columns, time_unit, start, end, times), settings)
    found = RecordFit(record, *g_of_record(record, settings))
    try:
        plot = plot or PlotFile(f"{paths[0].stem}-fit.png", _PURPOSE, force=force)
        plot.save(found.plot())
    except InputError as error:
        if out:
            raise
        doubt = Doubt("no_plot", "The plot was not saved.", str(error))
        return replace(found, doubts=(*found.doubts, doubt))
    return replace(found, plot_file=plot.path)


def _times(text: str) -> list[str]:
    if plain(text).lower() == "none":
        return []
    # With semicolons between the times, a comma is a decimal mark.
    times = text.replace(",", ".").split(";") if ";" in text else text.split(",")
    if len(times) == 1 and re.fullmatch(r"[\d.:\s]+", text):
        times = text.split()
    return [time for time in times if time.strip()]
