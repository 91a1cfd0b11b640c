"""The live table and the live plots."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import IO, Any

import matplotlib.pyplot as plt
import numpy as np
from event_model import DocumentRouter
from matplotlib._pylab_helpers import Gcf
from matplotlib.backends import backend_registry
from matplotlib.figure import Figure

from bigg.analysis.budget.blinding import is_blind
from bigg.analysis.figures import style
from bigg.analysis.result.result import Result
from bigg.core.figure import NotebookFigure
from bigg.core.methods import method_named
from bigg.core.outputs import draft_of
from bigg.core.printout import concise
from bigg.core.text import printable
from bigg.playback.running_g import RunningG
from bigg.store.runs import CAMPAIGN_PLANS

_DWELL_COLUMNS = {
    "dwell": 5,
    "end (h)": 7,
    "mode": 9,
    "at": 3,
    "φ (µrad)": 9,
    "V1 (V)": 8,
    "V2 (V)": 8,
    "G so far (u_a)": 15,
}
_ROWS_PER_HEADER = 50
_MOST_PANELS = 4
_WINDOW = "bigg"


class Display(DocumentRouter):
    """Follows the latest run, of any plan. `running` must get each document first."""

    def __init__(self, running: RunningG) -> None:
        super().__init__()
        self._running = running
        self._analysing = Allowance(share=0.1, credit_s=0.3)
        self._start: dict[str, Any] = {}
        self._streams: dict[str, str] = {}  # By the uid of a descriptor.

    def start(self, doc: Any) -> None:
        self._start, self._streams = doc, {}
        self._is_campaign = doc.get("plan_name") in CAMPAIGN_PLANS
        self._is_simulated = doc.get("bench") in ("twin", "emulated")
        self._fields: dict[str, dict[str, Any]] = {}

    def descriptor(self, doc: Any) -> None:
        if doc["run_start"] == self._start.get("uid"):
            self._streams[doc["uid"]] = doc["name"]
            if doc["name"] == "primary":
                self._fields = _shown_fields(self._start, doc)

    def _result_if_due(self) -> Result | None:
        """Where dwells come faster than they can be analysed, one is for each 20 % of growth."""
        dwells = len(self._running.dwells)
        has_grown = dwells > 1 and int(math.log(dwells, 1.2)) > int(math.log(dwells - 1, 1.2))
        if not (self._analysing or has_grown):
            return None
        with self._analysing.spending():
            return self._running.result


def _shown_fields(start: dict[str, Any], descriptor: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Describe the scanned fields, and the hinted ones of each device, or all if it has no hints.

    A blind run shows no raw torque. Scaling it would not do: the stored value is one look away,
    and the ratio of the two is the secret.
    """
    keys, hints = descriptor["data_keys"], descriptor.get("hints") or {}
    names = _scanned_fields(start)
    for device, own in (descriptor.get("object_keys") or {"": list(keys)}).items():
        names += hints.get(device, {}).get("fields") or own
    fields = {name: keys[name] for name in names if name in keys and not keys[name]["shape"]}
    if is_blind(start):
        return {name: key for name, key in fields.items() if key.get("units") != "N m"}
    return fields


def _scanned_fields(start: dict[str, Any]) -> list[str]:
    dimensions = start.get("hints", {}).get("dimensions", [])
    hinted = [name for fields, _ in dimensions for name in fields if name != "time"]
    return [*hinted, *start.get("motors", [])]  # A bare signal has no hints, but is its own field.


def _heading(name: str, key: dict[str, Any]) -> str:
    """Return a field's name with its units, unless it ends in them."""
    units = key.get("units")
    return f"{name} ({units})" if units and not name.endswith(f"_{units}") else name


class Allowance:
    """Keeps optional work to a share of the time, so that it cannot hold up a fast twin."""

    def __init__(self, share: float, credit_s: float) -> None:
        self._share, self._credit_s = share, credit_s
        self._due_s = time.monotonic() - credit_s / share

    def __bool__(self) -> bool:
        return time.monotonic() >= self._due_s

    @contextmanager
    def spending(self) -> Iterator[None]:
        start_s, used_s = time.monotonic(), time.thread_time()
        yield
        earliest_s = max(self._due_s, start_s - self._credit_s / self._share)
        self._due_s = earliest_s + (time.thread_time() - used_s) / self._share


class LiveTable(Display):
    """Prints a line for each row of `primary` and of `log`, with a campaign's G so far."""

    def __init__(self, running: RunningG, file: IO[str] | None = None) -> None:
        super().__init__(running)
        self._file = file

    def start(self, doc: Any) -> None:
        super().start(doc)
        self._rows, self._is_blind = 0, is_blind(doc)
        notes = [f"scan {doc.get('scan_id')}", str(doc.get("plan_name"))]
        notes += [f"resumes {doc['resumes'][:8]}"] if "resumes" in doc else []
        notes += ["simulated"] * self._is_simulated
        notes += ["BLINDED"] * self._is_blind
        self._print(f"Run {doc['uid'][:8]}: {', '.join(notes)}")

    def event(self, doc: Any) -> Any:
        stream, row = self._streams.get(doc["descriptor"]), doc["data"]
        if stream == "primary":
            if self._rows % _ROWS_PER_HEADER == 0:
                headings = [_heading(name, key) for name, key in self._fields.items()]
                stock = {"row": 4, "time": 8} | {each: max(len(each), 13) for each in headings}
                self._columns = _DWELL_COLUMNS if self._is_campaign else stock
                self._print_cells(list(self._columns))
            self._rows += 1
            self._print_cells(self._dwell_cells(row) if self._is_campaign else self._cells(doc))
        elif stream == "log" and row.get("kind", "end") != "end":
            hours = row["time_s"] / 3600
            self._print(f"{hours:14.2f}  {row['kind']}, {row['source']}: {row['message']}")

    def stop(self, doc: Any) -> None:
        if doc["run_start"] != self._start.get("uid"):
            return
        reason = f" ({doc['reason']})" if doc.get("reason") else ""
        self._print(f"Run {doc['run_start'][:8]} has ended: {doc['exit_status']}{reason}")
        if self._is_campaign and (result := self._running.result) and (G := result.G):
            notes = ", simulated" * result.simulated + ", BLINDED" * result.blinded
            self._print(
                f"G = {concise(G.value, G.u, 1e-11)} × 10⁻¹¹ m³ kg⁻¹ s⁻², "
                f"u {G.u / abs(G.value) * 1e6:.1f} ppm, u_a {G.u_a / abs(G.value) * 1e6:.1f} ppm"
                + notes
            )
            if result.doubts:
                self._print(f"Doubts: {', '.join(doubt.code for doubt in result.doubts)}")

    def _cells(self, event: dict[str, Any]) -> list[str]:
        values = (event["data"].get(name, "") for name in self._fields)
        cells = [f"{x:z.7g}" if isinstance(x, float) else str(x) for x in values]
        return [str(event["seq_num"]), f"{datetime.fromtimestamp(event['time']):%H:%M:%S}", *cells]

    def _dwell_cells(self, row: dict[str, Any]) -> list[str]:
        def number(key: str, unit: float, decimals: int) -> str:
            value = row.get(key)
            return "" if value is None or math.isnan(value) else f"{value / unit:.{decimals}f}"

        G = (result := self._result_if_due()) and result.G
        decimals = 1 if self._is_blind else 4  # The voltages are as good as a torque.
        return [
            str(len(self._running.dwells)),
            number("end_s", 3600, 2),
            row["mode"],
            row["position"],
            number("angle_rad", 1e-6, 1 if self._is_blind else 3),
            *(
                number(key, 1, decimals) if method_named(row["mode"]).is_locked else ""
                for key in ("v1_V", "v2_V")
            ),
            f"{concise(G.value, G.u_a, 1e-11)}e-11" if G else "",
        ]

    def _print_cells(self, cells: list[str]) -> None:
        self._print("  ".join(map(str.rjust, cells, self._columns.values())).rstrip())

    def _print(self, line: str) -> None:
        print(printable(line), file=self._file, flush=True)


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
        varied = _scanned_fields(self._start) if "hints" in self._start else numbers[:-1]
        x = next((name for name in varied if name in numbers), "time")
        fields = [name for name in numbers if name not in (x, "recorder_time")]
        fields = fields[:_MOST_PANELS] or [x]
        grid = style.panels(figure, len(fields), sharex=True)
        for axes, name in zip(grid.flat, fields, strict=True):
            points = np.array([(row[x], row[name]) for row in self._events], float)
            marks = "o-" if np.ptp(np.sign(np.diff(points[:, 0]))) < 2 else "o"  # If one way.
            axes.plot(*points.T, marks, color=style.BLUE, markersize=3, lw=0.8)
            title = _heading(name, self._fields[name])
            axes.set_title(title, loc="right", size=10, parse_math=False)
        label = "Time (s)" if x == "time" else _heading(x, self._fields[x])
        axes.set_xlabel(label, parse_math=False)
        axes.set_xscale("log" if x == "frequency_Hz" else "linear")
