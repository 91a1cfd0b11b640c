"""`torques`."""

import logging
from typing import Any

import numpy as np
import pandas as pd

from bigg.analysis.reduction.run_data import clocks_of
from bigg.analysis.torque_meter import measure_torques
from bigg.core.errors import InputError
from bigg.recipes.campaigns import campaigns_of
from bigg.store.loading import as_store
from bigg.store.timeline import typed_time_s


def torques(run: Any, *, spans: Any = None, **options: Any) -> pd.DataFrame:
    """Return the calibrated outside torque on the pendulum, positive counter-clockwise.

    Each row is a dwell or a span, with `torque_Nm`, its standard uncertainty `u_Nm`, and the part
    `u_a_Nm` of that which is noise. The torque includes the strip's zero, which drifts. It is NaN
    where `excluded` has a reason. The table's `attrs` hold `doubts`, and whether it is `blinded`.

    Parameters
    ----------
    run, **options
        One run, and its `config`, `set`, `store` and `refit`, as for `analyze`. Here "latest"
        may also be a procedure's run.
    spans
        In place of the dwells: pairs of start and end, each in seconds since the run's start or
        such as "2h" or "2027-01-08 18:00"; or a table with `start_s` and `end_s`.

    Examples
    --------
    >>> from bigg.study.simulate import simulate
    >>> found = torques(simulate(mode="cavendish", duration="3h"))
    >>> round(abs(found["torque_Nm"].diff()).mean() * 1e9)
    31
    """
    if isinstance(run, str) and run.strip().lower() == "latest":
        stored = as_store(options.get("store")).runs()
        run = max(stored, key=lambda one: one.records[-1].stored_s, default=run)
    campaign, *others = campaigns_of(run, **options)
    if others:
        raise InputError(f"Torques are those of one run; name one of these {len(others) + 1}.")
    campaign, spans_s = campaign.loaded(), None
    if spans is not None:
        pairs = spans[["start_s", "end_s"]] if isinstance(spans, pd.DataFrame) else spans
        pairs, clocks = np.array(pairs, object, ndmin=2), clocks_of(campaign.load())
        if pairs.shape[1:] != (2,):
            raise InputError('Each span is a start and an end, as in spans=[("1h", "90min")].')
        times_s = [typed_time_s(time, campaign.uid, clocks) for time in pairs.flat]
        spans_s = np.reshape(times_s, (-1, 2))
        if (np.diff(spans_s) <= 0).any():
            raise InputError("Each span must end after it begins; check their order.")
    table = measure_torques(campaign, spans_s)
    for doubt in table.attrs["doubts"]:
        logging.getLogger(__name__).warning(doubt)
    return table
