"""From one or two files to their fit."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bigg.analysis.budget.blinding import Envelope, envelope_of, refuse_mixed
from bigg.analysis.exchange.columns import TABLES
from bigg.analysis.exchange.read import read_folder, settings_of
from bigg.analysis.fits.oscillation import NoOscillation, RingDown, fit_ring_down
from bigg.analysis.records.positions import both_positions
from bigg.analysis.records.readings import Columns, Readings, candidates, unsure_of
from bigg.core.config import Config
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.outputs import digest

_LEAST_SWING = 0.01  # Of a column's range. With less, it may be the angle of a turntable.


@dataclass(frozen=True, eq=False)
class FittedFile:
    """The readings of a file that were asked for, and their fit: None for a pendulum at rest."""

    readings: Readings
    fit: RingDown | None
    refusal: str = ""
    """Why there is no fit."""


@dataclass(frozen=True, eq=False)
class FittedRecord:
    """One file, or two with one position each."""

    files: tuple[FittedFile, ...]
    whole: RingDown
    """The figures of all the files together, and every doubt."""
    envelope: Envelope | None
    """If there is one, the readings were multiplied by its factor before they were fitted."""

    @property
    def unit(self) -> str:
        return next((file.readings.unit for file in self.files if file.readings.unit), "")


@dataclass(frozen=True)
class Selection:
    """What to take from a file, as `bigg fit` is told it. Times are durations or clock times."""

    columns: Columns = None
    time_unit: str | None = None
    start: str | float | None = None
    end: str | float | None = None
    reversals: Sequence[str | float] | None = None
    """None to have them found."""


def fit_files(
    paths: Sequence[Path], selection: Selection, config: Config | None = None
) -> FittedRecord:
    """Fit one file with any number of reversals, or two files with one position each."""
    if len(paths) not in (1, 2):
        raise InputError("Give one file, or two: one for each position of the masses.")
    if len(paths) == 2 and selection.reversals:
        raise InputError("Two files are the two positions of the masses; leave out --reversals.")
    envelope = _envelope(paths, config or Config())
    factor = envelope.factor if envelope else 1.0
    files = tuple(_fit_file(path, selection, factor) for path in paths)
    if len(files) == 2 and any(file.fit for file in files):
        whole = _of_two(files)
    elif fit := files[0].fit:
        whole = replace(fit, doubts=(*files[0].readings.doubts, *fit.doubts))
    else:
        raise InputError(files[0].refusal)
    if envelope and not envelope.opened_utc:
        blind = Doubt("blinded", "BLINDED: the angles, and any G, carry a secret factor.")
        whole = replace(whole, doubts=(blind, *whole.doubts))
    return FittedRecord(files, whole, envelope)


def _envelope(paths: Sequence[Path], config: Config) -> Envelope | None:
    """Return that of the blind folder whose tables they are, or else any that `config` asks for."""
    recorded = [_envelope_of_folder(path.resolve()) for path in paths]
    refuse_mixed(recorded)
    if recorded[0] or not config.blinding.enabled:
        return recorded[0]
    uid = " ".join(sorted(str(digest(path)) for path in paths))
    return envelope_of({"uid": uid, "bench": "outside"}, config)


def _envelope_of_folder(path: Path) -> Envelope | None:
    is_table = path.name.lower().partition(".")[0] in TABLES and path.is_file()
    if is_table and settings_of(path.parent)[0].blinding.enabled:
        return envelope_of(read_folder(path.parent))
    return None


def _of_two(files: Sequence[FittedFile]) -> RingDown:
    first, second = (file.readings for file in files)
    if first.unit and second.unit and first.unit != second.unit:
        raise InputError(
            f"{first.path} is in {first.unit} and {second.path} in {second.unit}; use one unit."
        )
    whole = both_positions([first, second], [file.fit for file in files])
    assert whole.shift is not None
    doubts = []
    for file in files:
        if not file.fit and np.std(file.readings.angle) > 0.1 * abs(whole.shift.value):
            raise InputError(file.refusal)  # It neither swings nor rests.
        doubts += [doubt.about(file.readings.path.name) for doubt in _about_position(file)]
    return replace(whole, doubts=(*doubts, *whole.doubts))


def _about_position(file: FittedFile) -> list[Doubt]:
    if file.fit is None:
        return [Doubt("at_rest", "The pendulum does not swing here, and is taken to be at rest.")]
    doubts = [*file.readings.doubts, *file.fit.doubts]
    if file.fit.reversals_s:
        last_s = file.fit.reversals_s[-1].value
        text = f"The masses move at {last_s:.6g} s; the position after that is taken."
        doubts.append(Doubt("masses_move", text))
    return doubts


def _fit_file(path: Path, selection: Selection, factor: float) -> FittedFile:
    columns = candidates(path, selection.columns, selection.time_unit)
    readings = next(columns)
    found = _fit(readings, selection, factor)
    if found.fit and found.fit.amplitude.value >= _LEAST_SWING * np.ptp(readings.angle):
        return found
    with suppress(InputError):
        other = next(columns, None)
        if other and (second := _fit(other, selection, factor)).fit:
            found = found if found.fit else second
            reason = f"{readings.columns[1]} hardly swings, and {other.columns[1]} does"
            return replace(found, readings=unsure_of(found.readings, reason))
    return found


def _fit(readings: Readings, selection: Selection, factor: float) -> FittedFile:
    if not len(readings.time_s):
        raise InputError(f"{readings.path} has no readings in {readings.columns[1]}.")
    elapsed_s = readings.time_s
    first_s = readings.seconds(str(selection.start or 0))
    last_s = math.inf if selection.end is None else readings.seconds(str(selection.end))
    kept = (elapsed_s >= first_s) & (elapsed_s <= last_s)
    reversals_s = None
    if selection.reversals is not None:
        given_s = [readings.seconds(str(time)) for time in selection.reversals]
        low_s, high_s = elapsed_s[kept][[0, -1]] if kept.any() else (0, 0)
        # One beyond --from or --to is left out with its readings; one beyond the file is refused.
        reversals_s = [t for t in given_s if low_s <= t <= high_s or not 0 <= t <= elapsed_s[-1]]
    part = replace(readings, time_s=readings.time_s[kept], angle=factor * readings.angle[kept])
    place = f"{part.path} ({part.columns[1]} against {part.columns[0]})"
    try:
        return FittedFile(part, fit_ring_down(part.time_s, part.angle, reversals_s))
    except NoOscillation as error:
        return FittedFile(part, None, f"{place}: {error}")
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
