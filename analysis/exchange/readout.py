"""Ticks whose reading is no angle: a light spot's place, or a sensor's voltage."""

from bigg.analysis.exchange.columns import ANGLE, TABLES, TIME
from bigg.analysis.files.columns import Column, Match, count_named
from bigg.analysis.files.grid import Grid, Table
from bigg.analysis.files.headings import is_rate, reading_unit, words
from bigg.analysis.files.table import MAX_ROWS
from bigg.analysis.physics.dumbbell import rad_per_unit
from bigg.core.config.record import Readout
from bigg.core.errors import InputError
from bigg.core.units import UNITS

_NAMES = {"angle", "position", "spot", "reading", "deflection", "displacement", "signal", "x"}


def read_through(readout: Readout, grid: Grid) -> tuple[Table, tuple[str, float]] | None:
    """Return ticks of time and angle, the readings' unit, and the angle taken for one unit.

    Without a `readout` that angle is 1, and the analysis asks for one. Returns None if the file
    has an ordinary column of angles, or no column that is clearly the reading.
    """
    (time,), _ = grid.match([TIME])
    others = [index for index in range(len(grid.headings)) if index != time.index]
    found = [index for index in others if _NAMES & set(words(grid.headings[index])[:2])] or others
    # With voltages or flags beside it, the angle is an ordinary one.
    if len(found) != 1 or count_named(grid.headings, TABLES["ticks"][2:]):
        return None
    heading = grid.headings[found[0]]
    unit = reading_unit(heading)
    if is_rate(unit):
        raise InputError(f"{grid.place.file} has {heading}, which is a rate; G needs the angle.")
    if not readout.is_given and (unit in UNITS["rad"] or not unit):
        return None
    rad = rad_per_unit(readout, unit) if readout.is_given else 1.0
    table = grid.read([time, Match(Column("x", "reading"), found[0], heading, unit)], MAX_ROWS)
    table.rows[ANGLE.name] = table.rows.pop("x") * rad
    return table, (unit, rad)
