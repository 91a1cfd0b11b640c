"""Whether tables make sense together. A table's index is the line of each row in its file."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bigg.analysis.exchange.columns import VOLTAGES
from bigg.analysis.files.cells import midnights
from bigg.analysis.files.grid import Place
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.methods import METHODS, POSITIONS

_TIMES = ("time_s", "start_s", "end_s")
_FEWEST_LEVELS = 20  # Of capacitance in a swing. With so few, rounding moves a gradient by 0.3 %.


def count_seconds(
    tables: dict[str, pd.DataFrame], places: dict[str, Place], origin: pd.Timestamp | None = None
) -> pd.Timestamp | None:
    """Turn dates into seconds since `origin`, by default the earliest, and return that."""
    columns = [(name, key) for name, rows in tables.items() for key in _TIMES if key in rows]
    filled = [(name, key) for name, key in columns if len(tables[name])]
    notations = {_notation(tables[name][key]): (name, key) for name, key in filled}
    if len(notations) > 1:
        (one, (name, key)), (other, (other_name, other_key)) = list(notations.items())[:2]
        raise InputError(
            f"{places[name].at(tables[name].index[0])}: {key} holds {one}, "
            f"but {other_key} in {places[other_name].file.name} holds {other}; write all alike."
        )
    dated = [(name, key) for name, key in columns if tables[name][key].dtype.kind == "M"]
    if dated and origin is None:
        origin = min(tables[name][key].min() for name, key in dated)
    for name, key in dated:
        tables[name][key] = (tables[name][key] - origin) / pd.Timedelta(1, "s")
    return origin


def _notation(times: pd.Series) -> str:
    if times.dtype.kind != "M":
        return "seconds"
    return "dates with a time zone" if times.dt.tz else "dates without a time zone"


def in_order(name: str, table: pd.DataFrame, place: Place) -> pd.DataFrame:
    """Return the table in order of time. Samples must not share a time, nor interleave."""
    key = "start_s" if name == "dwells" else "time_s"
    was_in_order = table[key].is_monotonic_increasing
    if not was_in_order:
        if (is_new_day := midnights(table[key])).sum() == (table[key].diff() < 0).sum():
            place.refuse(is_new_day, "the clock passes midnight; give each time with its date")
        table = table.sort_values(key, kind="stable")
    if name in ("ticks", "bridge", "dwells"):
        steps_s = table[key].diff()
        # A clock that was set back leaves two series on top of each other.
        least_s = 0.0 if was_in_order or name != "ticks" else 0.6 * steps_s.median()
        if (clashes := np.flatnonzero(steps_s <= least_s)).size:
            first, second = sorted(table.index[clashes[0] - 1 : clashes[0] + 1])
            raise InputError(
                f"{place.at(second)}: the time repeats that of {place.row_word} {first}; "
                "remove a doubled row, save more digits, or correct a clock that was set back."
            )
    return table


def doubts_of(tables: dict[str, pd.DataFrame], places: dict[str, Place]) -> Iterator[Doubt]:
    """Tell of rows that had to be sorted, and of lost readings."""
    for name in ("dwells", "ticks"):
        if not tables[name].index.is_monotonic_increasing:
            text = f"{places[name].file}: the {name} were not in order of time; they are now."
            yield Doubt("rows_sorted", text)
    if "bridge" in tables:
        yield from places["bridge"].lost(tables["bridge"]["capacitance_F"])
    if "flags" not in tables["ticks"]:
        yield from places["ticks"].lost(tables["ticks"]["angle_rad"])


def check_campaign(
    tables: dict[str, pd.DataFrame], places: dict[str, Place], has_angles: bool = True
) -> None:
    """Refuse tables that contradict themselves or each other."""
    dwells, ticks = tables["dwells"], tables["ticks"]
    start_s, end_s = dwells["start_s"], dwells["end_s"]
    places["dwells"].refuse(end_s <= start_s, "the dwell should end after it starts")
    places["dwells"].refuse(
        start_s < end_s.shift() - 1e-3, "the dwell starts before the one before it has ended"
    )
    for name, method in METHODS.items():
        places["dwells"].refuse(
            (dwells["mode"] == name) & dwells["position"].isin({*POSITIONS} - {*method.positions}),
            f"the position of a {name} dwell is {' or '.join(method.positions)}",
        )
    if len(dwells) and not len(ticks):
        return _check_periods(dwells, places["dwells"])
    time_s = ticks["time_s"].to_numpy()
    if len(dwells) and not (time_s.searchsorted(end_s) > time_s.searchsorted(start_s)).any():
        raise InputError(
            f"{places['dwells'].file}: no dwell holds a tick, as the ticks run from "
            f"{time_s[0]:.10g} to {time_s[-1]:.10g} s; give all files one origin and unit of time."
        )
    if has_angles:  # Not while readings in another unit await their [readout].
        _check_angles(ticks["angle_rad"], places["ticks"])
    is_locked = dwells["mode"].isin([name for name in METHODS if METHODS[name].is_locked])
    if is_locked.any():
        for name in VOLTAGES:
            if name not in ticks:
                raise InputError(
                    f"{places['ticks'].file} has no column {name}, which servo dwells need; add it."
                )
        if not len(tables.get("bridge", ())):
            raise InputError(
                f"{places['dwells'].file.parent} has no bridge.csv with readings, from which servo "
                "dwells get their gradients; add it."
            )
        _check_voltages(ticks, places["ticks"])
        is_used = dwells["excluded"] == "" if "excluded" in dwells else True
        _check_overlap(dwells[is_locked & is_used], tables["bridge"], places["dwells"])
    if "bridge" in tables:
        _check_bridge(tables["bridge"], places["bridge"])


def _check_periods(dwells: pd.DataFrame, place: Place) -> None:
    """Without ticks, each dwell must state its period."""
    if "period_s" not in dwells or not all(METHODS[x].senses_stiffness for x in dwells["mode"]):
        raise InputError(
            f"{place.file.parent} has no ticks.csv with rows of ticks; add it. Only in mode "
            "time_of_swing can a column period_s in dwells.csv take its place."
        )
    place.refuse(dwells["period_s"] <= 0, "the period should be above 0")
    place.refuse(
        dwells["period_s"] > dwells["end_s"] - dwells["start_s"],
        "the dwell is shorter than its period; check the units of both",
    )
    if "amplitude_rad" in dwells:
        place.refuse(
            dwells["amplitude_rad"].abs() > 1,
            "the amplitude is over a radian; if it is in mrad, name the column amplitude_mrad",
        )


def _check_angles(angle_rad: pd.Series, place: Place) -> None:
    is_wild = (angle_rad - angle_rad.median()).abs() > 2 * np.pi
    if is_wild.mean() > 0.01:  # Fewer are glitches, which the analysis cuts.
        place.refuse(
            is_wild,
            "the angle is over a full turn from the usual one; if it is in another unit, "
            "name the column so, as in angle_arcsec or angle_urad",
        )


def _check_voltages(ticks: pd.DataFrame, place: Place) -> None:
    """Rounding averages out only if the noise is larger than its step."""
    volts = ticks.loc[ticks["v1_V"] > 0, ["v1_V", "v2_V"]].dropna()
    is_rounded = len(volts) > 100 and np.allclose(volts, volts.round(3), rtol=0, atol=1e-9)
    if is_rounded and (volts.diff() == 0).to_numpy().mean() > 0.75:
        raise InputError(
            f"{place.file}: the voltages are rounded to 1 mV or more, and seldom change, so G "
            "would be off by far more than its uncertainty; save them with more digits."
        )


def _check_overlap(dwells: pd.DataFrame, bridge: pd.DataFrame, place: Place) -> None:
    """The pendulum cannot swing for the bridge while the servo holds it."""
    middles_s = np.sort(bridge.groupby("swing")["time_s"].median())
    swings = middles_s.searchsorted(dwells["end_s"]) - middles_s.searchsorted(dwells["start_s"])
    place.refuse(
        pd.Series(swings > 0, dwells.index),
        "the bridge measured a swing during this servo dwell; give all files one origin and zone "
        "of time, or end the dwell before the swing",
    )


def _check_bridge(bridge: pd.DataFrame, place: Place) -> None:
    place.refuse(
        bridge["pair"] != bridge.groupby("swing")["pair"].transform("first"),
        "the swing has had another pair further up; give each swing a number of its own",
    )
    swing = bridge["swing"]
    place.refuse(
        (swing != swing.shift()) & swing.duplicated(),
        "an earlier swing has this number too; give each swing a number of its own",
    )
    place.refuse(
        bridge["capacitance_F"].abs() > 1e-6,
        "the capacitance is over a microfarad; if it is in pF, name the column capacitance_pF",
    )
    swings = bridge[bridge["pair"] != 12].groupby("swing")["capacitance_F"]  # k12 may be zero.
    needed = (swings.transform("count") / 4).clip(0, _FEWEST_LEVELS)
    is_coarse = swings.transform("nunique") < needed
    if is_coarse.mean() > 0.5:
        place.refuse(
            is_coarse,
            "the capacitance hardly changes in this swing, as if it was rounded; save it with all "
            "its digits (a spreadsheet saves only those that it shows)",
        )
