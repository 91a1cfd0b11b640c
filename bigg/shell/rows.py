"""What the live table and the live plots both need to know of a run."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bigg.analysis.budget.blinding import is_blind


def shown_fields(start: dict[str, Any], descriptor: dict[str, Any]) -> list[str]:
    """Return the scanned fields, and the hinted ones of each device, or all if it has no hints.

    A blind run shows no raw torque. Scaling it would not do: the stored value is one look away,
    and the ratio of the two is the secret.
    """
    keys, hints = descriptor["data_keys"], descriptor.get("hints") or {}
    fields = scanned_fields(start)
    for device, own in (descriptor.get("object_keys") or {"": list(keys)}).items():
        fields += hints.get(device, {}).get("fields") or own
    fields = [name for name in dict.fromkeys(fields) if name in keys and not keys[name]["shape"]]
    if is_blind(start):
        fields = [name for name in fields if keys[name].get("units") != "N m"]
    return fields


def scanned_fields(start: dict[str, Any]) -> list[str]:
    dimensions = start.get("hints", {}).get("dimensions", [])
    hinted = [name for fields, _ in dimensions for name in fields if name != "time"]
    return [*hinted, *start.get("motors", [])]  # A bare signal has no hints, but is its own field.


def heading(name: str, key: dict[str, Any]) -> str:
    """Return a field's name with its units, unless it ends in them."""
    units = key.get("units")
    return f"{name} ({units})" if units and not name.endswith(f"_{units}") else name


def is_milestone(dwells: int) -> bool:
    """Return whether a dwell gets a G however fast they come: one for each 20 % of growth."""
    return dwells > 1 and int(math.log(dwells, 1.2)) > int(math.log(dwells - 1, 1.2))


class Allowance:
    """Keeps optional work to a share of the time, so that it cannot hold up a fast twin."""

    def __init__(self, share: float, credit_s: float) -> None:
        self._share, self._credit_s = share, credit_s
        self._due_s = time.monotonic() - credit_s / share

    def __bool__(self) -> bool:
        return time.monotonic() >= self._due_s

    @contextmanager
    def spending(self) -> Iterator[None]:
        start_s, used_s = time.monotonic(), time.thread_time()
        yield
        earliest_s = max(self._due_s, start_s - self._credit_s / self._share)
        self._due_s = earliest_s + (time.thread_time() - used_s) / self._share
