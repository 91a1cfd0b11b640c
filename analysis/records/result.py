"""G from a fitted record, by the code that gives it for a campaign."""

import hashlib
import uuid

import numpy as np
import pandas as pd

from bigg.analysis.analyze import result_of
from bigg.analysis.files.columns import is_rate
from bigg.analysis.methods import whole_record
from bigg.analysis.physics.dumbbell import rad_per_unit
from bigg.analysis.records.fitting import FittedRecord
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.result.result import Result
from bigg.core.config import Config
from bigg.core.doubts import Doubt, gathered
from bigg.core.methods import CAVENDISH
from bigg.core.units import UNITS


def g_of_record(found: FittedRecord, config: Config) -> tuple[Result | None, tuple[Doubt, ...]]:
    """Return G if the record and the settings allow it, and every doubt."""
    if config.describes_masses and is_rate(found.unit):
        lacking = [Doubt("no_G", f"There is no G, as the readings are a rate, in {found.unit}.")]
    elif config.describes_masses and found.whole.shift:
        result = record_result(found, config)
        return result, result.doubts
    elif config.describes_masses:
        text = "There is no G, as no reversal was found."
        lacking = [Doubt("no_G", text, "Give its time with --reversals.")]
    elif config.readout.is_given:
        lacking = [
            Doubt("no_G", "There is no G without the masses.", "Give [dumbbell] or [masses].")
        ]
    else:
        lacking = []
    return None, gathered([*found.whole.doubts, *lacking])


def record_result(found: FittedRecord, config: Config) -> Result:
    """Return G with its budget. The fit must have a shift.

    A record does not say which position is ccw, so it is taken to be that of the larger readings.
    """
    whole_record.check_balance(config)
    fit, records = found.whole, [file.readings for file in found.files]
    assert fit.shift is not None
    rad = UNITS["rad"].get(found.unit)
    if config.readout.is_given or rad is None:
        rad = rad_per_unit(config.readout, found.unit)
    if len(records) == 2:
        edges_s = np.cumsum([0, *(np.ptp(record.time_s) for record in records)])
    else:
        edges_s = np.array([fit.start_s, *(time.value for time in fit.reversals_s), fit.end_s])
    numbers = np.arange(1, len(edges_s))
    dwells = pd.DataFrame(
        {
            "number": numbers,
            "start_s": edges_s[:-1],
            "end_s": edges_s[1:],
            "position": np.where((numbers % 2 == 0) == (fit.shift.value > 0), "ccw", "cw"),
            "mode": CAVENDISH.name,
        }
    )
    ticks = pd.DataFrame({"time_s": records[0].time_s, "angle_rad": records[0].angle * rad})
    uid = uuid.UUID(bytes=hashlib.sha256(records[0].angle.tobytes()).digest()[:16], version=4)
    metadata = {"bench": "outside", "reading": (found.unit, rad)}
    run = RunData(str(uid), config, dwells, ticks, metadata=metadata)
    signal = whole_record.signal_of(fit, rad * np.sign(fit.shift.value), dwells, config)
    return result_of(run, config, signal, found.envelope)
