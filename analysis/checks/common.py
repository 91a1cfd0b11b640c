"""What the checks share: the ticks of each dwell, and how to name dwells."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bigg.analysis.reduction.run_data import RunData

NEGLIGIBLE = 5e-5
"""A relative change below this is about G's own uncertainty, and may be the room's doing."""

_MOST_NAMED = 6


def in_dwells(run: RunData, dwells: pd.DataFrame, column: str) -> list[np.ndarray]:
    """Return a column of the ticks in each of these dwells."""
    values = run.ticks[column].to_numpy()
    bounds = run.ticks["time_s"].to_numpy().searchsorted(dwells[["start_s", "end_s"]])
    return [values[first:last] for first, last in bounds]


def named(noun: str, numbers: Iterable[int]) -> str:
    """Return such words as "dwells 3, 4 and 9 more"."""
    texts = [str(number) for number in numbers]
    more = f" and {len(texts) - _MOST_NAMED} more" * (len(texts) > _MOST_NAMED)
    return f"{noun}{'s' * (len(texts) > 1)} {', '.join(texts[:_MOST_NAMED])}{more}"
