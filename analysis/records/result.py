"""G from a fitted record, by the code that gives it for a campaign."""

import hashlib
import uuid

import numpy as np
import pandas as pd

from bigg.analysis.analyze import result_of
from bigg.analysis.methods import whole_record
from bigg.analysis.physics.dumbbell import rad_per_unit
from bigg.analysis.records.fitting import FittedRecord
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.result.result import Result
from bigg.core.config import Config
from bigg.core.methods import CAVENDISH


def record_result(found: FittedRecord, config: Config) -> Result:
    """Return G with its budget. The fit must have a shift.

    A record does not say which position is ccw, so it is taken to be that of the larger readings.
    """
    whole_record.check_balance(config)
    fit, records = found.whole, [each.record for each in found.files]
    assert fit.shift is not None
    rad = next((each.unit_rad for each in records if each.unit_rad), None)
    if config.readout.is_given or rad is None:
        rad = rad_per_unit(config.readout, found.unit)
    if len(records) == 2:
        edges_s = np.cumsum([0, *(np.ptp(each.time_s) for each in records)])
    else:
        edges_s = np.array([fit.start_s, *(each.value for each in fit.reversals_s), fit.end_s])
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
