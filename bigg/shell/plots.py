"""The live plots."""

import time
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib._pylab_helpers import Gcf
from matplotlib.backends import backend_registry
from matplotlib.figure import Figure

from bigg.analysis.budget.blinding import is_blind
from bigg.analysis.figures import style
from bigg.analysis.result.result import Result
from bigg.core.figure import NotebookFigure
from bigg.core.outputs import draft_of
from bigg.playback.running_g import RunningG
from bigg.shell.display import Allowance, Display, heading, scanned_fields

_MOST_PANELS = 4
_WINDOW = "bigg"


def has_windows() -> bool:
    return backend_registry.resolve_backend(plt.get_backend())[1] not in (None, "headless")


def has_notebook() -> bool:
    return "inline" in plt.get_backend()


class LivePlots(Display):
    """Plots a campaign's torque differences and running G, or else the hinted fields of any plan.

    If `is_live`, it shows them in a window or a notebook; and without either, keeps `file` current.
    Call it from the main thread, which windows demand.
    """

    def __init__(self, running: RunningG, file: Path | None = None, is_live: bool = True) -> None:
        super().__init__(running)
        self._file, self._is_live = file, is_live
        self._drawing = Allowance(share=0.15, credit_s=0.0)
        self._is_stale = False

    def start(self, doc: Any) -> None:
        if self._start.get("uid", "") != doc.get("resumes"):
            self._estimates: dict[float, tuple[float, float]] = {}  # G and u_a, by time.
        super().start(doc)
        self._events: list[dict[str, Any]] = []
        self._result: Result | None = None
        self._output: Any = None

    def event(self, doc: Any) -> Any:
        if self._streams.get(doc["descriptor"]) != "primary":
            return
        if self._is_campaign:
            self._keep(self._result_if_due())
        else:
            self._events.append({"time": doc["time"] - self._start["time"], **doc["data"]})
        self._is_stale = True
        self.refresh()

    def stop(self, doc: Any) -> None:
        if doc["run_start"] == self._start.get("uid"):
            if self._is_campaign:
                self._keep(self._running.result)
            self._show()

    def refresh(self) -> None:
        """Show what is new, if there is time for it, and let the windows respond."""
        if self._is_stale and self._drawing:
            with self._drawing.spending():
                self._show()
        for manager in Gcf.get_all_fig_managers() if self._is_live else ():
            manager.canvas.flush_events()

    def sleep(self, seconds: float) -> None:
        """Wait for no more than `seconds`, without freezing the windows."""
        self.refresh()
        time.sleep(min(seconds, 0.05))

    def draw(self, figure: Figure | None = None) -> Figure | None:
        """Return the plots so far, in `figure` or a new one; None if there is nothing to plot."""
        if not self._has_data():
            return None
        figure = figure or NotebookFigure(figsize=(6.4, 5.2), dpi=110, layout="constrained")
        figure.clear()
        (self._draw_campaign if self._is_campaign else self._draw_fields)(figure)
        for axes in figure.axes:
            axes.ticklabel_format(axis="y", useOffset=False)
        uid = self._result.uid if self._result else self._start["uid"]
        return style.stamp(figure, [uid], self._is_simulated, is_blind(self._start))

    def _has_data(self) -> bool:
        return bool(self._start and (self._result or (len(self._events) > 1 and self._numbers())))

    def _numbers(self) -> list[str]:
        return [name for name, key in self._fields.items() if key["dtype"] in ("number", "integer")]

    def _keep(self, result: Result | None) -> None:
        self._result = result or self._result
        if result and result.G:
            self._estimates[self._running.dwells[-1]["end_s"]] = result.G.value, result.G.u_a

    def _show(self) -> None:
        self._is_stale = False
        if not (self._is_live and self._has_data()):
            return
        if has_notebook():
            from IPython.display import display

            if self._output is None:
                self._output = display(self.draw(), display_id=True)
            else:
                self._output.update(self.draw())
        elif has_windows():
            if not plt.fignum_exists(_WINDOW):
                self._window = plt.figure(_WINDOW, figsize=(6.4, 5.2), layout="constrained")
                self._window.show()
            self.draw(self._window)
            self._window.canvas.draw_idle()
        elif self._file and (figure := self.draw()):
            self._file.parent.mkdir(parents=True, exist_ok=True)
            with draft_of(self._file) as draft:
                figure.savefig(draft)

    def _draw_campaign(self, figure: Figure) -> None:
        assert self._result
        differences, running = style.panels(figure, 2, sharex=True).flat
        unit_s, unit = style.time_unit(self._running.dwells[-1]["end_s"])
        for mode, signal in self._result.signals.items():
            time_s, values_Nm = signal.differences[["time_s", "difference_Nm"]].to_numpy().T
            colour, name = style.MODE_COLOURS[mode], style.MODE_NAMES[mode]
            differences.plot(time_s / unit_s, values_Nm * 1e9, "o", ms=3, color=colour, label=name)
        style.legend(differences)
        differences.set_ylabel("ΔN (nN m)")
        if self._estimates:
            time = np.array(list(self._estimates)) / unit_s
            G, u_a = np.array(list(self._estimates.values())).T * 1e11
            colours: dict[str, Any] = {"color": style.INK, "ecolor": style.GREY}
            running.errorbar(time, G, u_a, fmt="o-", ms=3, lw=0.8, **colours)
        running.set_ylabel("G so far, ± u_a\n(10⁻¹¹ m³ kg⁻¹ s⁻²)")
        running.set_xlabel(f"Time in the campaign ({unit})")

    def _draw_fields(self, figure: Figure) -> None:
        numbers = self._numbers()
        # A plan without hints, such as our surveys, reads what it varies first.
        varied = scanned_fields(self._start) if "hints" in self._start else numbers[:-1]
        x = next((name for name in varied if name in numbers), "time")
        fields = [name for name in numbers if name not in (x, "recorder_time")]
        fields = fields[:_MOST_PANELS] or [x]
        grid = style.panels(figure, len(fields), sharex=True)
        for axes, name in zip(grid.flat, fields, strict=True):
            points = np.array([(row[x], row[name]) for row in self._events], float)
            marks = "o-" if np.ptp(np.sign(np.diff(points[:, 0]))) < 2 else "o"  # If one way.
            axes.plot(*points.T, marks, color=style.BLUE, markersize=3, lw=0.8)
            title = heading(name, self._fields[name])
            axes.set_title(title, loc="right", size=10, parse_math=False)
        label = "Time (s)" if x == "time" else heading(x, self._fields[x])
        axes.set_xlabel(label, parse_math=False)
        axes.set_xscale("log" if x == "frequency_Hz" else "linear")
