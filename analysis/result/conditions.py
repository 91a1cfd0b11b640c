"""The settings and channels under which single results were taken, and which of them differ."""

import difflib
from collections.abc import Sequence

import numpy as np

from bigg.analysis.budget.laws import ROUNDING
from bigg.analysis.result.values import ResultValues
from bigg.core.errors import InputError

_CLEAR = 5.0  # Standard errors of a channel's mean. Noise alone parts no two campaigns so far.
_MOST_NAMED = 6


def values_of(single: ResultValues, key: str) -> np.ndarray:
    """Return a channel's mean in each dwell, or a setting's one value."""
    if key in single.channels:
        return single.channels[key]
    numbers = {name: x for name, x in single.settings.items() if isinstance(x, int | float)}
    if (value := numbers.get(key, numbers.get(f"{key}.value"))) is None:
        nearest = difflib.get_close_matches(key, [*single.channels, *numbers], cutoff=0)
        raise InputError(
            f"Run {single.uid[:8]} has no channel {key}, and no such setting that is a number; "
            f"the nearest are {', '.join(nearest)}."
        )
    return np.array([float(value)])


def mean_of(single: ResultValues, values: np.ndarray) -> np.ndarray:
    """Return the mean of one row, or of a row for each dwell, weighted as the dwells are in ΔN."""
    weights = single.signals[single.mode].dwells["weight"].abs() if len(values) > 1 else None
    return np.average(values, axis=0, weights=weights)


def differs(singles: Sequence[ResultValues], key: str) -> bool:
    """Tell whether a number differs between campaigns, by more than it scatters within them."""
    values = [values_of(single, key) for single in singles]
    if len({single.uid for single in singles}) < 2:
        return False
    means = np.array([each.mean() for each in values])
    noise = np.median([each.std() / np.sqrt(len(each)) for each in values])
    return bool(np.ptp(means) > _CLEAR * noise + ROUNDING * np.abs(means).max())


def differences(singles: Sequence[ResultValues]) -> str:
    """Return a sentence that names the settings and channels which differ; "" if none does."""
    trees = [single.settings for single in {each.uid: each for each in singles}.values()]
    keys = dict.fromkeys(key for tree in trees for key in tree)
    settings = [key for key in keys if any(tree.get(key) != trees[0].get(key) for tree in trees)]
    shared = (name for name in singles[0].channels if all(name in x.channels for x in singles))
    channels = [name for name in shared if differs(singles, name)]
    names = [*settings[:_MOST_NAMED], *channels[:_MOST_NAMED]]
    more = len(settings) + len(channels) - len(names)
    rest = f", and {more} more" if more else ""
    return f"The campaigns differ in {', '.join(names)}{rest}." if names else ""
