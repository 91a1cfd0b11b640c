"""An error curve of the angle readout, as a table with its uncertainty."""

import hashlib
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bigg.analysis.files.columns import Column
from bigg.analysis.files.table import read_table
from bigg.core.config import Config, revise
from bigg.core.config.angle_curve import CURVE_COLUMNS, AngleCurve
from bigg.core.errors import InputError

MAX_ROWS = 100_000
_LARGEST_ERROR = 0.05  # Of the range of the readings. More is a mistake of units.


@dataclass(frozen=True, eq=False)
class ErrorCurve:
    """reading = truth + error, with straight lines between the rows, which ascend."""

    reading_rad: np.ndarray
    error_rad: np.ndarray
    u_rad: np.ndarray
    correlation_length_rad: float | None = None
    """The correlation of two rows falls in a straight line, to 0 at this distance."""
    source: str = ""

    @property
    def span_rad(self) -> float:
        return float(self.reading_rad[-1] - self.reading_rad[0])

    @property
    def rms_rad(self) -> float:
        return math.sqrt(np.mean(self.error_rad**2))

    @property
    def rms_u_rad(self) -> float:
        return math.sqrt(np.mean(self.u_rad**2))

    def at(self, reading_rad: np.ndarray) -> np.ndarray:
        """Return the error of each reading. Beyond the table it is that of the nearest row."""
        return np.interp(reading_rad, self.reading_rad, self.error_rad)

    def row_weights(self, reading_rad: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Return each row's weight in Σ `weight` × `at(reading_rad)`."""
        count = len(self.reading_rad)
        place = np.interp(reading_rad, self.reading_rad, np.arange(count))
        row = np.minimum(place.astype(int), count - 2)
        upper = weight * (place - row)
        return np.bincount(row, weight - upper, count) + np.bincount(row + 1, upper, count)

    def u_of(self, row_weights: np.ndarray) -> float:
        """Return the uncertainty of Σ `row_weights` × error, or else its upper limit."""
        parts, length_rad = row_weights * self.u_rad, self.correlation_length_rad
        if length_rad is None:
            return float(np.abs(parts).sum())
        # That correlation is the overlap of two boxes of this length, one on each row.
        edges_rad = np.r_[self.reading_rad, self.reading_rad + length_rad]
        order = np.argsort(edges_rad)
        height = np.r_[parts, -parts][order].cumsum()[:-1]
        return math.sqrt(height**2 @ np.diff(edges_rad[order]) / length_rad)

    def table(self) -> pd.DataFrame:
        return pd.DataFrame({name: getattr(self, name) for name in CURVE_COLUMNS})


def configured_curve(setting: AngleCurve) -> ErrorCurve | None:
    """Return the curve that the table [analysis.angle_curve] gives, if any."""
    if setting.file:
        where, columns = setting.file, [Column(name, "number", True) for name in CURVE_COLUMNS]
        rows = read_table(Path(where), columns, MAX_ROWS).rows[CURVE_COLUMNS].to_numpy(float)
    elif setting.rows:
        where, rows = setting.source or "analysis.angle_curve.rows", np.array(setting.rows)
    else:
        return None
    rows = np.unique(rows, axis=0)  # Sorts them too.
    reading_rad, error_rad, u_rad = rows.T
    if len(rows) < 2:
        raise InputError(f"{where} has {len(rows)} row(s); an angle curve takes at least two.")
    if (is_repeated := np.diff(reading_rad) == 0).any():
        raise InputError(
            f"{where} has two different rows for the reading {reading_rad[is_repeated.argmax()]:g} "
            "rad; keep one, or save the readings with more digits."
        )
    if u_rad.min() < 0:
        raise InputError(
            f"{where} has an uncertainty of {u_rad.min():g} rad; none can be negative."
        )
    if (size_rad := max(np.ptp(error_rad), u_rad.max())) > _LARGEST_ERROR * np.ptp(reading_rad):
        raise InputError(
            f"{where} has errors or uncertainties of {size_rad:.3g} rad, over readings that span "
            f"only {np.ptp(reading_rad):.3g} rad; check the units of {', '.join(CURVE_COLUMNS)}."
        )
    digest = hashlib.sha256(rows.tobytes()).hexdigest()[:8]
    source = setting.source or f"{Path(where).name}, checksum {digest}"
    return ErrorCurve(reading_rad, error_rad, u_rad, setting.correlation_length, source)


def with_curve_rows(config: Config) -> Config:
    """Return `config` with the rows of its curve in place of the file, which may change or go.

    A file that cannot be read stays a path. Whatever needs the curve will then say why.
    """
    setting = config.analysis.angle_curve
    try:
        curve = configured_curve(setting) if setting.file else None
    except InputError:
        return config
    if curve is None:
        return config
    table = {"rows": curve.table().to_numpy().tolist(), "source": curve.source}
    return revise(config, settings={"analysis.angle_curve": table})
