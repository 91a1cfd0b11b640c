"""What the live table and the live plots have in common."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from event_model import DocumentRouter

from bigg.analysis.budget.blinding import is_blind
from bigg.analysis.result.result import Result
from bigg.playback.running_g import RunningG
from bigg.store.runs import CAMPAIGN_PLANS


class Display(DocumentRouter):
    """Follows the latest run, of any plan. `running` must get each document first."""

    def __init__(self, running: RunningG) -> None:
        super().__init__()
        self._running = running
        self._analysing = Allowance(share=0.1, credit_s=0.3)
        self._start: dict[str, Any] = {}
        self._streams: dict[str, str] = {}  # By the uid of a descriptor.

    def start(self, doc: Any) -> None:
        self._start, self._streams = doc, {}
        self._is_campaign = doc.get("plan_name") in CAMPAIGN_PLANS
        self._is_simulated = doc.get("bench") in ("twin", "emulated")
        self._fields: dict[str, dict[str, Any]] = {}

    def descriptor(self, doc: Any) -> None:
        if doc["run_start"] == self._start.get("uid"):
            self._streams[doc["uid"]] = doc["name"]
            if doc["name"] == "primary":
                self._fields = _shown_fields(self._start, doc)

    def _result_if_due(self) -> Result | None:
        """Where dwells come faster than they can be analysed, one is for each 20 % of growth."""
        dwells = len(self._running.dwells)
        has_grown = dwells > 1 and int(math.log(dwells, 1.2)) > int(math.log(dwells - 1, 1.2))
        if not (self._analysing or has_grown):
            return None
        with self._analysing.spending():
            return self._running.result


def _shown_fields(start: dict[str, Any], descriptor: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Describe the scanned fields, and the hinted ones of each device, or all if it has no hints.

    A blind run shows no raw torque. Scaling it would not do: the stored value is one look away,
    and the ratio of the two is the secret.
    """
    keys, hints = descriptor["data_keys"], descriptor.get("hints") or {}
    names = scanned_fields(start)
    for device, own in (descriptor.get("object_keys") or {"": list(keys)}).items():
        names += hints.get(device, {}).get("fields") or own
    fields = {name: keys[name] for name in names if name in keys and not keys[name]["shape"]}
    if is_blind(start):
        return {name: key for name, key in fields.items() if key.get("units") != "N m"}
    return fields


def scanned_fields(start: dict[str, Any]) -> list[str]:
    dimensions = start.get("hints", {}).get("dimensions", [])
    hinted = [name for fields, _ in dimensions for name in fields if name != "time"]
    return [*hinted, *start.get("motors", [])]  # A bare signal has no hints, but is its own field.


def heading(name: str, key: dict[str, Any]) -> str:
    """Return a field's name with its units, unless it ends in them."""
    units = key.get("units")
    return f"{name} ({units})" if units and not name.endswith(f"_{units}") else name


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
