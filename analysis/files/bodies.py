"""A table of bodies, as a measuring machine's software or a spreadsheet saves it."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from bigg.analysis.files.columns import Column, Match, name_and_unit, words
from bigg.analysis.files.table import open_grid
from bigg.core.config.masses import MOST_BODIES, VECTORS
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.solids import GROUPS, SIZES
from bigg.core.units import UNITS

_DENSITIES = {"kg/m^3": 1.0, "kg/m3": 1.0, "kg_m3": 1.0, "kg m^-3": 1.0}
_DENSITIES |= {"g/cm^3": 1e3, "g/cm3": 1e3, "g_cm3": 1e3, "g cm^-3": 1e3}
_PER_LENGTH = {
    spelling.format(unit): 1 / scale
    for unit, scale in UNITS["m"].items()
    for spelling in ("1/{}", "per_{}", "{}^-1")
}
_UNITS = {
    "mass": {"kg": 1.0, "g": 1e-3, "mg": 1e-6, "ug": 1e-9},
    "density": _DENSITIES,
    **dict.fromkeys(["x", "y", "z", *SIZES, "diameter", "bore_diameter"], UNITS["m"]),
    **dict.fromkeys(["arc", "rotation_x", "rotation_y", "rotation_z"], UNITS["deg"]),
    **{f"density_gradient_{axis}": _PER_LENGTH for axis in "xyz"},
}
"""For each column of numbers, the units that its heading may name."""
_KNOWN_UNITS = sorted(set().union(*_UNITS.values()))
_DIAMETERS = {"diameter": "radius", "bore_diameter": "bore"}
_TEXTS = ("group", "name", "shape")
_HEADER = [Column(name, "reading") for name in ("group", "mass", "density", "x", "y", "z")]


def read_bodies(path: Path) -> tuple[list[tuple[str, str, dict[str, Any]]], list[Doubt]]:
    """Return each row's place in the file, its group, and its keys as [[masses.test]] has them."""
    grid = open_grid(path, _HEADER, 2 * MOST_BODIES)
    place = grid.place.at(grid.header_row or 1)
    matches, scales, doubts = {}, {}, []
    for index, heading in enumerate(grid.headings):
        if (found := _column(heading, place)) is None:
            text = f"{place}: the column {heading!r} is not used."
            if heading:
                doubts.append(Doubt("column_unused", text, "See docs/reference/masses.md."))
            continue
        column, unit, scale = found
        if column.name in matches:
            raise InputError(f"{place}: two columns give {column.name}; remove or rename one.")
        matches[column.name], scales[column.name] = Match(column, index, heading, unit), scale
    if "group" not in matches:
        raise InputError(f"{place}: add a column group, with source or test in each row.")
    table = grid.read(list(matches.values()), 2 * MOST_BODIES)
    bodies = []
    for number, row in table.rows.iterrows():
        cells = {
            str(name): cell.strip() if isinstance(cell, str) else cell * scales[str(name)]
            for name, cell in row.items()
            if not pd.isna(cell)
        }
        where = table.place.at(int(str(number)))
        if (group := "".join(words(cells.get("group", ""))[:1])) not in GROUPS:
            raise InputError(f"{where}: the group should be source or test.")
        bodies.append((where, group, _body(cells, where)))
    if not bodies:
        raise InputError(f"{path} has no bodies; give a row for each.")
    return bodies, [*doubts, *table.doubts]


def _column(heading: str, place: str) -> tuple[Column, str, float] | None:
    """Return the column that a heading names, its unit, and the size of that in ours."""
    said = list(words(heading))
    if said[:1] == ["id"] or said[-1:] == ["id"]:
        said.remove("id")
        key = "_".join(said)
        return (Column(f"id_{key}", "text"), "", 1.0) if key in _UNITS else None
    if len(said) == 1 and said[0] in _TEXTS:
        return Column(said[0], "text"), "", 1.0
    name, unit = name_and_unit(heading, _KNOWN_UNITS)
    key = "_".join(word for word in name if word != "u")
    if key not in _UNITS:
        if said[:1] == ["u"] or "_".join(said[:-1]) in _UNITS:
            raise InputError(f"{place}: {heading!r} is not understood; write as in u(x) (mm).")
        return None
    if unit.lower() not in _UNITS[key]:
        units = ", ".join(_UNITS[key])
        raise InputError(f"{place}: the unit of {heading!r} is missing or unknown; use {units}.")
    if "u" in name and re.match(r"U\W*_?[a-z]", heading):
        raise InputError(f"{place}: {heading!r} may be expanded; give the standard uncertainty, u.")
    return Column(f"u_{key}" if "u" in name else key, "reading"), unit, _UNITS[key][unit.lower()]


def _body(cells: dict[str, Any], where: str) -> dict[str, Any]:
    body = {key: cells[key] for key in ("name", "shape") if cells.get(key)}
    for column in _UNITS:
        key, factor = _DIAMETERS.get(column, column), 0.5 if column in _DIAMETERS else 1.0
        value, u = cells.get(column), cells.get(f"u_{column}")
        if value is None and not u:
            continue
        if value is None or key in body:
            problem = "has an uncertainty but no value" if value is None else "is given twice"
            raise InputError(f"{where}: {key} {problem}; correct the row.")
        body[key] = value * factor
        if u is not None:
            shared = {"id": cells[f"id_{column}"]} if cells.get(f"id_{column}") else {}
            body[key] = {"value": value * factor, "u": u * factor, **shared}
    for key in VECTORS:
        if any(f"{key}_{axis}" in body for axis in "xyz"):
            body[key] = [body.pop(f"{key}_{axis}", 0.0) for axis in "xyz"]
    return body
