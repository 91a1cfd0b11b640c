"""From one or two files to their fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bigg.analysis.budget.blinding import Envelope
from bigg.analysis.exchange.doubts import collecting
from bigg.analysis.fits.oscillation import NoOscillation, RingDown, fit_ring_down
from bigg.analysis.records.blinding import envelope_of_files
from bigg.analysis.records.positions import both_positions
from bigg.analysis.records.record import Record, other_columns, read_record
from bigg.core.config import Config
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError


@dataclass(frozen=True, eq=False)
class FittedFile:
    """The readings of a file that were asked for, and their fit: None for a pendulum at rest."""

    record: Record
    fit: RingDown | None
    refusal: str = ""
    """Why there is no fit."""


@dataclass(frozen=True, eq=False)
class FittedRecord:
    """One file, or two with one position each."""

    files: tuple[FittedFile, ...]
    whole: RingDown
    """The figures of all the files together, and every warning."""
    envelope: Envelope | None = None
    """If there is one, the readings were multiplied by its factor before they were fitted."""

    @property
    def unit(self) -> str:
        return next((each.record.unit for each in self.files if each.record.unit), "")


@dataclass(frozen=True)
class Selection:
    """What to take from a file, as `bigg fit` is told it. Times are durations or clock times."""

    columns: tuple[str, str] | None = None
    time_unit: str | None = None
    start: str | None = None
    end: str | None = None
    reversals: Sequence[str] | None = None
    """None to have them found."""


def fit_files(
    paths: Sequence[Path], selection: Selection, config: Config | None = None
) -> FittedRecord:
    """Fit one file with any number of reversals, or two files with one position each."""
    envelope = envelope_of_files(paths, config or Config())
    found = _fit_files(paths, selection, envelope.factor if envelope else 1.0)
    if envelope and not envelope.opened_utc:
        blind = Doubt("blinded", "BLINDED: the angles, and any G, carry a secret factor.")
        found = replace(found, whole=replace(found.whole, doubts=(blind, *found.whole.doubts)))
    return replace(found, envelope=envelope)


def _fit_files(paths: Sequence[Path], selection: Selection, factor: float) -> FittedRecord:
    if len(paths) > 2:
        raise InputError("Give one file, or two: one for each position of the masses.")
    if len(paths) == 2 and selection.reversals:
        raise InputError("Two files are the two positions of the masses; leave out --reversals.")
    files = tuple(_fit_file(path, selection, factor) for path in paths)
    fits = [each.fit for each in files]
    if not any(fits):
        raise InputError(files[0].refusal)
    if len(files) == 1 and fits[0]:
        warnings = files[0].record.doubts + fits[0].doubts
        return FittedRecord(files, replace(fits[0], doubts=warnings))

    units = [each.record.unit for each in files]
    if all(units) and units[0] != units[1]:
        raise InputError(f"{paths[0]} is in {units[0]} and {paths[1]} in {units[1]}; use one unit.")
    whole = both_positions([each.record for each in files], fits)
    assert whole.shift is not None
    for each in files:
        if not each.fit and np.std(each.record.angle) > 0.1 * abs(whole.shift.value):
            raise InputError(each.refusal)  # It neither swings nor rests.
    said = [f"{x.record.path.name}: {text}" for x in files for text in _about_position(x)]
    return FittedRecord(files, replace(whole, doubts=(*said, *whole.doubts)))


def _about_position(file: FittedFile) -> list[str]:
    if file.fit is None:
        return ["The pendulum does not swing here, and is taken to be at rest."]
    said = [*file.record.doubts, *file.fit.doubts]
    if file.fit.reversals_s:
        last_s = file.fit.reversals_s[-1].value - file.fit.origin_s
        said.append(f"The masses move at {last_s:.6g} s; the position after that is taken.")
    return said


def _fit_file(path: Path, selection: Selection, factor: float) -> FittedFile:
    with collecting() as doubts:
        record = read_record(path, selection.columns, selection.time_unit)
    is_chosen = selection.columns or record.doubts
    found = _fit(replace(record, doubts=(*doubts, *record.doubts)), selection, factor)
    is_unsure = found.fit is None or found.fit.amplitude.value < 0.01 * np.ptp(record.angle)
    if is_chosen or not is_unsure:
        return found
    # The heading pointed to a column that hardly swings, as the angle of a turntable does.
    for other in other_columns(record, selection.time_unit)[:1]:
        try:
            second = _fit(other, selection, factor)
        except InputError:
            break
        if second.fit:
            doubt = (
                f"It is unclear which column is the angle: {record.columns[1]} hardly swings, and "
                f"{other.columns[1]} does. Choose with --columns."
            )
            chosen = found if found.fit else second
            return replace(chosen, record=replace(chosen.record, doubts=(*doubts, doubt)))
    return found


def _fit(record: Record, selection: Selection, factor: float) -> FittedFile:
    if not len(record.time_s):
        raise InputError(f"{record.path} has no readings in {record.columns[1]}.")
    origin_s = float(record.time_s[0])
    elapsed_s = record.time_s - origin_s
    first_s = record.seconds(selection.start) if selection.start else 0.0
    last_s = record.seconds(selection.end) if selection.end else math.inf
    kept = (elapsed_s >= first_s) & (elapsed_s <= last_s)
    reversals_s = None
    if selection.reversals is not None:
        given_s = [record.seconds(each) for each in selection.reversals]
        low_s, high_s = elapsed_s[kept][[0, -1]] if kept.any() else (0, 0)
        # One beyond --from or --to is left out with its readings; one beyond the file is refused.
        reversals_s = [
            origin_s + x for x in given_s if low_s <= x <= high_s or not 0 <= x <= elapsed_s[-1]
        ]
    record = replace(record, time_s=record.time_s[kept], angle=factor * record.angle[kept])
    place = f"{record.path} ({record.columns[1]} against {record.columns[0]})"
    try:
        return FittedFile(record, fit_ring_down(record.time_s, record.angle, reversals_s, origin_s))
    except NoOscillation as error:
        return FittedFile(record, None, f"{place}: {error}")
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
