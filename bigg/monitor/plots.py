"""The plots of one span of a run, as the numbers that the page draws."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy.constants import zero_Celsius

from bigg.analysis.budget.blinding import plot_steps
from bigg.core.methods import METHODS
from bigg.core.printout import jsonable
from bigg.core.thinning import Columns, thinned
from bigg.monitor.history import History
from bigg.monitor.view import View

THERMOMETERS = ("disc", "carousel", "room")
MOST_BUCKETS = 800
_MOST_VALUES = 40_000  # Of all channels together, so that an answer stays well under 1 MB.
_MOST_MARKS = 1000
_FURTHEST_S = 1e11  # Beyond it, a time has no date that the page can write.


def plots(history: History, view: View, from_s: float, to_s: float, buckets: int) -> dict[str, Any]:
    """Return a panel for each quantity, and the events that touch the span."""
    buckets = min(max(buckets, 10), MOST_BUCKETS)
    to_s_or_now = min(to_s, view.until_s)
    marks = [each for each in view.events if each.from_s <= to_s and each.to_s >= from_s]
    marks.sort(key=lambda each: each.kind == "switch")  # If there are too many, these give way.
    shown = {
        "name": view.name,
        "from_s": from_s,
        "to_s": to_s,
        "start_utc_s": view.start_utc_s,
        "panels": list(_panels(history, view, from_s, to_s_or_now, buckets)),
        "marks": [asdict(each) | {"text": each.text[:200]} for each in marks[:_MOST_MARKS]],
    }
    return jsonable(shown)


def _panels(
    history: History, view: View, from_s: float, to_s: float, buckets: int
) -> Iterator[dict[str, Any]]:
    if view.run is None or from_s >= to_s:
        return
    run, summary = view.run, view.summary

    def trace(stream: str, count: int = buckets) -> Columns:
        return history.trace(run, stream, from_s, to_s, count, view.until_s)

    def dots(tables: dict[str, Columns], column: str, scale: float, of: str) -> list[Any]:
        found = []
        for name, rows in tables.items():
            is_in = (from_s <= rows["time_s"]) & (rows["time_s"] <= to_s)
            some = thinned({key: x[is_in] for key, x in rows.items()}, from_s, to_s, buckets)
            label = of.format(METHODS[name].title if name in METHODS else name)
            found += [line | {"dots": True} for line in _lines(some, {label: column}, scale)]
        return found

    ticks, frames = trace("ticks"), trace("frames")
    angle_step_rad, voltage_step_V = plot_steps(view.config, view.is_blind, view.has_free_dwells)
    angle = _lines(frames or ticks, {"angle": "angle_rad"}, 1e6, step=angle_step_rad * 1e6)
    yield _panel("angle", "Angle", "µrad", angle)
    commanded = [] if view.is_blind else _lines(ticks, {"servo's command": "torque_Nm"}, 1e9)
    gravity = dots(summary.dwells, "torque_Nm", 1e9, "gravity, {}")
    yield _panel("torque", "Torque", "nN m", commanded + gravity)
    differences = dots(summary.differences, "difference_Nm", 1e9, "{}")
    yield _panel("differences", "Torque difference ΔN", "nN m", differences)
    volts = _lines(ticks, {"V1": "v1_V", "V2": "v2_V"}, step=voltage_step_V)
    yield _panel("voltages", "Voltages", "V", volts)
    gradients = dots(summary.swings, "k_F_rad", 1e15, "{}")
    yield _panel("gradients", "Gradients, less their means", "fF/rad", gradients)

    channels = max(len(view.snapshot["environment"]), 1)
    environment = trace("environment", min(buckets, max(_MOST_VALUES // (4 * channels), 10)))
    thermometers = {name: f"{name}_K" for name in THERMOMETERS}
    celsius = _lines(environment, thermometers, zero=-zero_Celsius)
    yield _panel("temperatures", "Temperatures", "°C", celsius)
    for name in environment:
        if name not in ("time_s", "utc_s", *thermometers.values()):
            title, unit = ("Pressure", "Pa") if name == "pressure_Pa" else (name, "")
            yield _panel(name, title, unit, _lines(environment, {title: name}))


def _panel(name: str, title: str, unit: str, series: list[Any]) -> dict[str, Any]:
    return {"name": name, "title": title, "unit": unit, "series": series}


def _lines(
    rows: Columns, columns: dict[str, str], scale: float = 1.0, zero: float = 0.0, step: float = 0.0
) -> list[dict[str, Any]]:
    """Return a series for each column that is there, rounded to `step` if that is given."""
    series = []
    x = np.round(rows["time_s"], 3).tolist() if rows else []
    for name, column in columns.items():
        if column in rows:
            y = rows[column] * scale + zero
            y = np.round(y / step) * step if step else y
            shown = [float(f"{value:.8g}") for value in y.tolist()]
            series.append({"name": name, "column": column, "x": x, "y": shown, "dots": False})
    return series


def span_s(view: View, from_text: str, to_text: str) -> tuple[float, float]:
    """Return the span that an address asks for; by default the whole run. Raises `ValueError`."""
    first_s, last_s = view.span_s
    from_s, to_s = float(from_text or first_s), float(to_text or max(last_s, first_s + 1))
    if not (abs(from_s) + abs(to_s) < _FURTHEST_S and to_s - from_s >= 1e-3):
        raise ValueError
    return from_s, to_s
