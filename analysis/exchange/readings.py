"""Ticks whose reading is no angle: a light spot's place, or a sensor's voltage."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from bigg.analysis.exchange import delimited
from bigg.analysis.exchange.columns import (
    ANGLE,
    MAX_ROWS,
    TABLES,
    TIME,
    UNITS,
    Match,
    count_named,
    reading_unit,
    unit_in,
)
from bigg.analysis.files.headings import is_rate, words
from bigg.analysis.physics.dumbbell import rad_per_unit
from bigg.core.config.record import Readout
from bigg.core.errors import InputError

_NAMES = {"angle", "position", "spot", "reading", "deflection", "displacement", "signal", "x"}


def read_readings(file: Path, readout: Readout) -> tuple[pd.DataFrame, tuple[str, float]] | None:
    """Return ticks of time and angle, the readings' unit, and the angle taken for one unit.

    Without a `readout` that angle is 1, and the analysis asks for one. Returns None if the file
    has an ordinary column of angles, or no column that is clearly the reading.
    """
    try:
        layout = delimited.find_header(file, delimited.read_head(file, MAX_ROWS), [TIME])
    except InputError:
        return None
    others = [(i, x) for i, x in enumerate(layout.headings) if i != layout.matches[0].index]
    named = [(i, x) for i, x in others if _NAMES & set(words(x)[:2])]
    # With voltages or flags beside it, the angle is an ordinary one.
    if len(found := named or others) != 1 or count_named(layout.headings, TABLES["ticks"][2:]):
        return None
    index, heading = found[0]
    unit = reading_unit(heading)
    if is_rate(unit):
        raise InputError(f"{file} has {heading}, which is a rate; G needs the pendulum's angle.")
    is_angle = unit in UNITS["rad"] or (not unit and unit_in(heading, ANGLE) is not None)
    if not readout.is_given and (is_angle or not unit):
        return None
    rad = rad_per_unit(readout, unit) if readout.is_given else 1.0
    match = Match(replace(ANGLE, name="reading"), index, heading, unit)
    table = delimited.read_rows(file, replace(layout, matches=[*layout.matches, match]), MAX_ROWS)
    return table.assign(angle_rad=table.pop("reading") * rad), (unit, rad)
