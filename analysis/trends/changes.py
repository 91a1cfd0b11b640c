"""Which figures have stepped or drifted from campaign to campaign, beyond their uncertainty."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import stdtr

from bigg.analysis.fits.estimate import Estimate
from bigg.analysis.fits.outliers import CLEAR, is_outlier
from bigg.analysis.reduction.changed_settings import ChangedSetting
from bigg.analysis.trends.row import BLINDED, GRADIENTS, KINDS, Mark, Row, kind_of
from bigg.core.times import DAY_S

_FALSE_ALARMS = 0.05  # The greatest chance of naming anything in a steady apparatus.
_STATED_DOF = 20  # The campaigns' own uncertainties count as so many degrees of freedom.
_FINEST = 1e-7  # Of a figure. No smaller change matters, and data without noise differ by less.
_WIDE = 3.0  # Times u_a. So wide a scatter of G hides its steps, and is itself worth naming.
_MOST_CHANGES = 10  # Of one figure.
_MOST_SETTINGS = 5  # In a sentence.
_SMALL = 0.01  # A smaller relative change is also given in ppm.


@dataclass(frozen=True)
class Change:
    figure: str
    kind: Literal["step", "drift", "scatter"]
    uid: str
    """Of the first campaign after a step, or else the latest."""
    size: Estimate
    """In SI; for a drift, per day."""
    relative: float
    settings: tuple[ChangedSetting, ...] = ()
    """Those that differ across a step: `recorded` before it, and `used` after it."""
    marks: tuple[Mark, ...] = ()
    """The notes and certificates that date from between those two campaigns' starts."""

    def __str__(self) -> str:
        kind = kind_of(self.figure)
        size = f"{kind.text(self.size)} {kind.unit}".strip()
        if abs(self.relative) < _SMALL:
            size += f" ({self.relative * 1e6:+.1f} ppm)"
        if self.kind == "drift":
            return f"{kind.title} drifts by {size} a day."
        if self.kind == "scatter":
            return f"G scatters by {size}, far beyond u_a; `bigg analyze` tells what differs."
        causes = [f"{x.key} went from {' to '.join(x.texts())}" for x in self.settings]
        if (more := len(causes) - _MOST_SETTINGS) > 0:
            causes[_MOST_SETTINGS:] = [f"{more} more settings changed"]
        causes = causes or ["no setting changed"]
        causes += [f"{mark.kind}: {mark.text.rstrip('.')}" for mark in self.marks]
        return f"{kind.title} stepped by {size} at run {self.uid[:8]}, where {'; '.join(causes)}."


class _Size(NamedTuple):
    weights: np.ndarray  # Of the campaigns' figures.
    sigmas: float
    chance: float


def changes_of(rows: Sequence[Row], marks: Sequence[Mark] = ()) -> list[Change]:
    """Return the steps and drifts among campaigns, which come oldest first. Like meets like."""
    series = defaultdict(list)
    for row in rows:
        for name, figure in row.figures.items():
            # The methods differ in their period, their noise and their systematic errors.
            mode = row.mode if name in KINDS and name not in GRADIENTS else None
            if math.isfinite(figure.value) and math.isfinite(figure.u):
                series[name, row.bench, mode, row.envelope if name in BLINDED else None].append(row)
    tested = {key: own for key, own in series.items() if len(own) > 1}
    # Steps at neighbouring campaigns look alike, so at most every second one is a test of its own.
    chance = _FALSE_ALARMS / max(sum(map(len, tested.values())) / 2, 1)
    return [x for (name, *_), own in tested.items() for x in _changes(name, own, marks, chance)]


def _changes(name: str, rows: list[Row], marks: Sequence[Mark], chance: float) -> Iterator[Change]:
    values, u = np.array([(row.figures[name].value, row.figures[name].u) for row in rows]).T
    days = np.nan_to_num([(row.start_s - rows[0].start_s) / DAY_S for row in rows])
    days *= not any(math.isnan(row.start_s) for row in rows)
    # Column 0 is a drift, and column i a step before campaign i.
    shapes = np.tri(len(rows))
    shapes[:, 0] = days
    normal, level = _as_normal(name, values, u), abs(float(np.median(values))) or math.nan
    found = _selected(shapes, *normal, chance)
    if name == "G" and not found and (factor := _scatter(*normal)) > _WIDE:
        size = factor * float(np.median(u))
        figure = Estimate(size, size / math.sqrt(len(rows)))
        yield Change(name, "scatter", rows[-1].uid, figure, size / level)
    for column, (weights, sigmas, _) in found.items():
        size = float(weights @ values)
        figure, relative = Estimate(size, abs(size / sigmas)), size / level
        if not column:
            yield Change(name, "drift", rows[-1].uid, figure, relative)
            continue
        old, new = rows[column - 1], rows[column]
        keys = old.settings | new.settings
        pairs = (ChangedSetting(key, old.settings.get(key), new.settings.get(key)) for key in keys)
        settings = tuple(pair for pair in pairs if pair.recorded != pair.used)
        between = tuple(mark for mark in marks if old.start_s < mark.time_s <= new.start_s)
        yield Change(name, "step", new.uid, figure, relative, settings, between)


def _as_normal(name: str, values: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return figures whose errors are about normal, and their uncertainties."""
    if name == "Q":  # What is measured is the decay.
        values, u = 1 / values, u / values**2
    elif name == "noise" and values.all():  # A scatter that is low by chance is no better known.
        u = u / values * np.median(values)
    # A short campaign may find much too small an uncertainty for itself.
    floor = max(np.median(u), _FINEST * np.abs(values).max()) or 1.0
    return values - np.median(values), np.maximum(u, floor)


def _selected(
    shapes: np.ndarray, values: np.ndarray, u: np.ndarray, chance: float
) -> dict[int, _Size]:
    """Add the shape that fits best while it is significant, and drop any that cease to be."""
    shapes, values = shapes / u[:, None], values / u

    def fitted(columns: list[int]) -> dict[int, _Size]:
        design = np.column_stack([1 / u, shapes[:, columns]])
        sizes = np.linalg.norm(design, axis=0)
        weights = np.linalg.pinv(design / sizes) / sizes[:, None]
        scatter = _scatter((values - design @ (weights @ values)) * u, u, columns)
        sigmas = weights @ values / np.linalg.norm(weights, axis=1) / scatter
        # The wider the scatter, the less the stated uncertainties tell of it.
        chances = 2 * stdtr(len(values) - 2 + _STATED_DOF / scatter**2, -np.abs(sigmas))
        return dict(zip(columns, map(_Size, weights[1:] / u, sigmas[1:], chances[1:]), strict=True))

    chosen: list[int] = []
    while len(chosen) < min(_MOST_CHANGES, len(values) - 1):
        basis = np.linalg.qr(np.column_stack([1 / u, shapes[:, chosen]]))[0]
        rest = shapes - basis @ (basis.T @ shapes)
        lengths = np.linalg.norm(rest, axis=0)
        lengths[lengths <= _FINEST * np.linalg.norm(shapes, axis=0)] = math.inf
        lengths[0] = lengths[0] if len(values) > 2 else math.inf  # Two campaigns show no drift.
        best = int(np.argmax(np.abs(values @ rest) / lengths))
        if math.isinf(lengths[best]) or fitted([*chosen, best])[best].chance > chance:
            break
        chosen.append(best)
    while (found := fitted(sorted(chosen))) and max(x.chance for x in found.values()) > chance:
        chosen.remove(max(found, key=lambda column: found[column].chance))
    return found


def _scatter(values: np.ndarray, u: np.ndarray, fitted: Sequence[int] = ()) -> float:
    """Return by what factor, at least 1, the campaigns scatter more than they state.

    It goes by neighbours, without the `fitted` steps and the outliers, so a change adds little.
    """
    pulls = np.delete(np.diff(values) / np.hypot(u[1:], u[:-1]), [i - 1 for i in fitted if i])
    pulls = pulls[~is_outlier(pulls, CLEAR, floor=1.0)] if len(pulls) else pulls
    return max(math.sqrt(pulls @ pulls / max(len(pulls) - (0 in fitted), 1)), 1.0)
