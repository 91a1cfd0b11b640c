"""Codes for the logs of formats 1 and 2, which stored only sentences."""

import pandas as pd

from bigg.core.streams import ILL_HEALTH, SET_UP_AGAIN

_OLD_SENTENCES = {
    SET_UP_AGAIN: ("recovery", r"^all is set up again"),
    ILL_HEALTH: ("fault", r"reports .*(?:calibration|overload|(?:hardware|memory|system) error)"),
}


def with_codes(log: pd.DataFrame) -> pd.DataFrame:
    """Return `log` with a code in each row. Where no sentence tells a finer one, it is the kind."""
    rows = log.reindex(columns=["kind", "message", "code"]).astype("string").fillna("")
    inferred = rows["kind"]
    for code, (kind, pattern) in _OLD_SENTENCES.items():
        is_said = (rows["kind"] == kind) & rows["message"].str.contains(pattern)
        inferred = inferred.mask(is_said, code)
    return log.assign(code=rows["code"].mask(rows["code"] == "", inferred).astype(str))
