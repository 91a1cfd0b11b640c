"""Reading an exchange folder."""

import hashlib
import json
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, BeforeValidator, PositiveFloat, ValidationError

from bigg.analysis.exchange import checks, checksums, hdf5
from bigg.analysis.exchange.columns import ANGLE, MAX_FRAMES, TABLES, TIME
from bigg.analysis.files.columns import Column, Match, count_named, is_rate, reading_unit, words
from bigg.analysis.files.grid import Grid, Table
from bigg.analysis.files.table import MAX_ROWS, open_grid, read_table
from bigg.analysis.physics.dumbbell import rad_per_unit
from bigg.analysis.reduction.run_data import RunData
from bigg.core import streams
from bigg.core.config import Config, load_config, revise
from bigg.core.config.load import MAX_BYTES
from bigg.core.config.record import Readout
from bigg.core.doubts import Doubt, gathered
from bigg.core.errors import InputError
from bigg.core.logbook import Note, in_order
from bigg.core.text import plain, read_text
from bigg.core.units import UNITS

_SETTINGS_NAMES = ("run.toml", "run.toml.txt")  # As Notepad and TextEdit name it.
_NOT_EXCLUDED = ("", "0", "no", "false", "nan", "none", "-")
_READINGS = {"angle", "position", "spot", "reading", "deflection", "displacement", "signal", "x"}
_Bench = Literal["twin", "emulated", "hardware", "outside"]


class _RunJson(BaseModel, extra="allow"):
    """What a reader must understand of run.json. Any other key is kept as it is."""

    uid: str = ""
    note: str = ""
    bench: Annotated[_Bench, BeforeValidator(lambda text: plain(str(text)).lower())] = "outside"
    format_version: int = streams.FORMAT_VERSION
    reading: tuple[str, PositiveFloat] = ("rad", 1.0)
    """The unit of the readings, and the angle that was taken for one."""
    blinding: dict[str, Any] = {}
    logbook: list[Annotated[Note, BeforeValidator(Note.of)]] = []
    doubts: list[Doubt] = []
    warnings: list[str] = []
    """Earlier releases exported only these sentences of their doubts."""


def read_folder(path: str | Path) -> RunData:
    """Return the campaign in an exchange folder, whether its tables are CSV or HDF5.

    `metadata["bench"]` is what the folder states, or else "outside". Data without a uid get one
    that follows from their values. `doubts` has all that was doubted in reading them.
    """
    folder = Path(path)
    sources = _find_tables(folder)
    settings_file, metadata_file = _find(folder, *_SETTINGS_NAMES), _find(folder, "run.json")
    config, metadata = settings_of(folder)
    metadata.setdefault("bench", config.bench if "bench" in config.model_fields_set else "outside")
    sentences = [Doubt("exported", text) for text in metadata.pop("warnings", [])]
    doubts = metadata.pop("doubts", sentences)
    if settings_file is None:
        doubts += _without_settings(folder, metadata["bench"])

    used = [*sources.values(), *filter(None, (settings_file, metadata_file))]
    with ThreadPoolExecutor(1) as thread:
        edits = thread.submit(checksums.edits, folder, used, bool(metadata.pop("checksums", None)))
        read = {
            name: _read_with_readout(name, file, config.readout, metadata)
            for name, file in sources.items()
            if name != "frames"
        }
    doubts += edits.result() + [doubt for table in read.values() for doubt in table.doubts]
    notes = in_order(metadata.pop("logbook", []))
    tables = {name: table.rows for name, table in read.items()}
    places = {name: table.place for name, table in read.items()}
    if "ticks" not in tables:
        tables["ticks"] = pd.DataFrame(columns=["time_s", "angle_rad"], dtype=float)
        places["ticks"] = places["dwells"]
    origin = checks.count_seconds(tables, places)
    tables = {name: checks.in_order(name, table, places[name]) for name, table in tables.items()}
    doubts += checks.doubts_of(tables, places)
    if "excluded" in tables["dwells"]:
        reasons = tables["dwells"]["excluded"]
        is_kept = reasons.str.strip().str.lower().isin(_NOT_EXCLUDED)
        tables["dwells"]["excluded"] = reasons.mask(is_kept, "")
    checks.check_campaign(tables, places, has_angles="reading" not in metadata)
    if origin is not None and origin.tz:
        time_s = tables["ticks"]["time_s"] if len(tables["ticks"]) else tables["dwells"]["start_s"]
        tables["environment"] = _dated(tables.get("environment"), time_s, origin)
    tables = {name: _complete(name, table) for name, table in tables.items()}

    uid = metadata.setdefault("uid", _fingerprint(tables))
    frames = _frame_reader(sources["frames"], origin, config) if "frames" in sources else None
    return RunData(
        uid,
        config,
        metadata=metadata,
        read_rows=frames,
        doubts=gathered(doubts),
        notes=notes,
        **tables,
    )


def settings_of(folder: Path) -> tuple[Config, dict[str, Any]]:
    """Return what a folder's run.toml and run.json say."""
    metadata = _read_metadata(_find(folder, "run.json"))
    config = load_config(_find(folder, *_SETTINGS_NAMES))
    if metadata.get("bench") in ("hardware", "outside"):
        config = config.as_meant_in(metadata.get("format_version", streams.FORMAT_VERSION))
    blinding = metadata.pop("blinding", {})
    if blinding.get("enabled"):  # Whatever run.toml now says.
        settings = {"blinding.enabled": True, "blinding.envelope": blinding.get("envelope")}
        config = revise(config, settings={key: value for key, value in settings.items() if value})
    return config, metadata


def _find(folder: Path, *names: str) -> Path | None:
    found = sorted(file for file in folder.iterdir() if file.name.lower() in names)
    if len(found) > 1:
        raise InputError(f"{folder} holds both {found[0].name} and {found[1].name}; remove one.")
    return found[0] if found else None


def _without_settings(folder: Path, bench: str) -> Iterator[Doubt]:
    if bench != "outside":
        text = f"{folder} has lost its run.toml, which describes the run's own apparatus."
        yield Doubt("settings_missing", text, "Put it back, or give the settings with --config.")
    if other := min(folder.glob("*.toml"), default=None):
        text = f"{other} is read only if it is named run.toml, or given with --config."
        yield Doubt("settings_missing", text)


def _find_tables(folder: Path) -> dict[str, Path]:
    try:
        archive = _find(folder, hdf5.FILE_NAME)
    except OSError as error:
        raise InputError(
            f"Cannot read {folder} as an exchange folder: {error.strerror}. "
            "Give the folder that holds dwells.csv and ticks.csv."
        ) from None
    archived = hdf5.table_names(archive) if archive else []
    sources = {}
    for name in TABLES:
        file = _find(folder, f"{name}.csv", f"{name}.tsv", f"{name}.csv.txt")
        if file is None and name != "log":  # A log.txt is anybody's notes.
            file = _find(folder, *(f"{name}.{kind}" for kind in ("txt", "xlsx", "xls", "ods")))
        if file and name in archived:
            raise InputError(f"{folder} has {name} in both {file.name} and run.h5; remove one.")
        if source := file or (archive if name in archived else None):
            sources[name] = source
        elif name == "dwells":
            raise InputError(
                f"{folder} has no {name}.csv; an exchange folder holds dwells.csv and ticks.csv, "
                "and bridge.csv for servo data."
            )
    return sources


def _read(name: str, file: Path, which: slice = slice(None)) -> Table:
    max_rows = MAX_FRAMES if name == "frames" else MAX_ROWS
    if file.suffix.lower() == ".h5":
        return hdf5.read_table(file, name, max_rows, which)
    return read_table(file, TABLES[name], max_rows)


def _read_with_readout(name: str, file: Path, readout: Readout, metadata: dict[str, Any]) -> Table:
    """Read a table. The readings of ticks may be a light spot's place or a sensor's voltage.

    Then `metadata` gets their unit, and the angle taken for one unit. Without a `readout` that
    angle is 1, and the analysis asks for one.
    """
    if name != "ticks" or file.suffix.lower() == ".h5" or "reading" in metadata:
        return _read(name, file)
    grid = open_grid(file, TABLES["ticks"])
    (time,), _ = grid.match([TIME])
    reading = _only_reading(grid, time)
    if not reading or (not readout.is_given and reading.unit in ("", *UNITS["rad"])):
        return grid.read_columns(TABLES["ticks"], MAX_ROWS)
    rad = rad_per_unit(readout, reading.unit) if readout.is_given else 1.0
    table = grid.read([time, reading], MAX_ROWS)
    table.rows[ANGLE.name] = table.rows.pop(reading.column.name) * rad
    metadata["reading"] = reading.unit, rad
    return table


def _only_reading(grid: Grid, time: Match) -> Match | None:
    """Return the column that is clearly the reading. Beside voltages or flags, that is an angle."""
    others = [index for index in range(len(grid.headings)) if index != time.index]
    named = [index for index in others if _READINGS & set(words(grid.headings[index])[:2])]
    found = named or others
    if len(found) != 1 or count_named(grid.headings, TABLES["ticks"][2:]):
        return None
    heading = grid.headings[found[0]]
    if is_rate(unit := reading_unit(heading)):
        raise InputError(f"{grid.place.file} has {heading}, which is a rate; G needs the angle.")
    return Match(Column("x", "reading"), found[0], heading, unit)


def _read_metadata(file: Path | None) -> dict[str, Any]:
    try:
        given = json.loads(read_text(file, MAX_BYTES)) if file else {}
        if isinstance(given, dict):
            given = {key: value for key, value in given.items() if value is not None}
        stated = _RunJson.model_validate(given)
    except json.JSONDecodeError as error:
        place = f"{file}, line {error.lineno}"
        raise InputError(f"{place}: this is not JSON ({error.msg}); correct it.") from None
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"])) or "its content"
        raise InputError(f"{file}: correct {key}, or export again. {first['msg']}.") from None
    if not 1 <= stated.format_version <= streams.FORMAT_VERSION:
        raise InputError(
            f"{file} has format version {stated.format_version}, and this bigg reads up to "
            f"{streams.FORMAT_VERSION}; upgrade bigg, or correct the number."
        )
    return {key: value for key, value in stated if key in given}


def _dated(
    environment: pd.DataFrame | None, time_s: pd.Series, origin: pd.Timestamp
) -> pd.DataFrame:
    """Return the environment with the folder's dates, by which certificates are chosen."""
    if environment is None or environment.empty:
        environment = pd.concat([time_s[:1], time_s[-1:]]).to_frame("time_s")
    if "utc_s" in environment:
        return environment
    return environment.assign(utc_s=origin.timestamp() + environment["time_s"])


def _complete(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Return a table as `RunData` holds it."""
    if name == "environment":
        usual = streams.ENVIRONMENT.names or ()
        table = table.reindex(columns=[*dict.fromkeys([*usual, *table])])
    if name == "log":
        table = table.reindex(columns=streams.LOG_COLUMNS, fill_value="")
    return table.reset_index(drop=True)


def _fingerprint(tables: dict[str, pd.DataFrame]) -> str:
    digest = hashlib.sha256()
    for name in ("dwells", "ticks", "bridge"):
        if name in tables:
            digest.update(pd.util.hash_pandas_object(tables[name], index=False).to_numpy())
    return str(uuid.UUID(bytes=digest.digest()[:16], version=4))


def _frame_reader(
    file: Path, origin: pd.Timestamp | None, config: Config
) -> Callable[[str, slice], np.ndarray]:
    def read(which: slice) -> np.ndarray:
        frames = _read("frames", file, which)
        table = frames.rows
        checks.count_seconds({"frames": table}, {"frames": frames.place}, origin)
        rows = np.empty(len(table), streams.FRAMES)
        rows["time_s"], rows["angle_rad"] = table["time_s"], table["angle_rad"]
        rows["valid"] = table.get("valid", table["angle_rad"].notna())
        return rows

    whole = cache(lambda: read(slice(None)))  # Text cannot be read from the middle.

    def read_rows(stream: str, which: slice) -> np.ndarray:
        if stream != "frames":
            return np.empty(0, streams.file_streams(config.burst.samples)[stream])
        return read(which) if file.suffix.lower() == ".h5" else whole()[which]

    return read_rows
