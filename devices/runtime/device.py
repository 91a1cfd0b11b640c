"""The kinds of ophyd device and signal of which a bench is made, and what each is given."""

import math
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from ophyd import Device, Signal
from ophyd.utils import ReadOnlyError

from bigg.core.clock import Clock
from bigg.core.config import Config
from bigg.core.errors import BiggError
from bigg.core.loop import configured_loop
from bigg.devices.runtime.fault_log import FaultLog
from bigg.devices.runtime.flyer import describe_column
from bigg.devices.runtime.jobs import Jobs, Status
from bigg.devices.runtime.runner import Runner
from bigg.servo import Loop

_JSON_TYPES = {"b": "boolean", "U": "string"}
# Decimals for bluesky's own LiveTable, whose default of 3 would show an angle as 0.000.
_PRECISION = {"rad": 9, "deg": 4, "V": 5, "N m": 13, "F": 18, "S": 14, "Pa": 7}


@dataclass
class Context:
    """The settings, the clock, the thread for blocking work, the running loop, and the faults."""

    config: Config
    clock: Clock
    jobs: Jobs
    runner: Runner
    faults: FaultLog

    @cached_property
    def loop(self) -> Loop:
        """The servo loop that the settings describe."""
        return configured_loop(self.config)

    def revise(self, config: Config) -> None:
        """Give every device other settings."""
        self.config, self.loop = config, configured_loop(config)


class BenchDevice(Device):
    """A device of a bench. Its blocking methods are for jobs; plans use its signals."""

    def __init__(self, context: Context, *, name: str, **kwargs: Any) -> None:
        self.context, self.clock, self.jobs = context, context.clock, context.jobs
        self._runner, self._faults = context.runner, context.faults
        super().__init__(name=name, **kwargs)

    @property
    def config(self) -> Config:
        return self.context.config

    def stop(self, *, success: bool = False) -> None:
        """End what a trigger or a `set` of this device began."""
        self.jobs.cancel(self)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}: {', '.join(self.component_names)}>"

    def readings(self) -> dict[str, str]:
        """Return what each signal reads now, as text. A blind bench shows no torque."""
        found = {}
        for name in self.read_attrs:
            signal = getattr(self, name)
            units = getattr(signal, "units", "")
            if units == "N m" and self.config.blinding.enabled:
                found[name] = "(blinded)"
                continue
            try:
                value = signal.get()
            except BiggError as error:
                found[name] = f"({error})"
            else:
                found[name] = f"{value:z.7g} {units}" if isinstance(value, float) else str(value)
        return {name: text.strip() for name, text in found.items()}

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """IPython and Jupyter show the readings. `repr` itself asks no instrument."""
        readings = self.readings()
        width = max(map(len, readings), default=0)
        lines = (f"  {name:{width}}  {text}" for name, text in readings.items())
        printer.text("\n".join([self.name, *lines]))


class Task:
    """Triggering it calls `work` as a job."""

    parent = None

    def __init__(self, context: Context, work: Callable[[], object], *, name: str) -> None:
        self.name, self._jobs, self._work = name, context.jobs, work

    def trigger(self) -> Status:
        return self._jobs.submit(self, self._work)


class Columns:
    """Reads as `row`. Its data keys are plain column names, so that tables read well."""

    parent = None

    def __init__(self, context: Context, row: dict[str, Any], *, name: str) -> None:
        self.name, self.row, self._context = name, row, context

    def read(self) -> dict[str, Any]:
        now = self._context.clock.utc()
        return {key: {"value": value, "timestamp": now} for key, value in self.row.items()}

    def describe(self) -> dict[str, Any]:
        source = f"{self._context.config.bench}:{self.name}"
        return {
            key: describe_column(key, np.dtype(str if isinstance(value, str) else float), source)
            for key, value in self.row.items()
        }

    def stop(self, *, success: bool = False) -> None:
        self._context.jobs.cancel(self)


class MethodSignal(Signal):
    """A signal that calls its device's method `getter` on each read, and `setter` as a job.

    Without a getter it reads as `latest`, which its device fills in, or `set` if `is_settable`.

    No instrument here reports a change by itself. So while the signal has subscribers, the job
    thread reads it every `poll_s`, and they are called whenever any read finds a new value.
    """

    def __init__(
        self,
        *,
        getter: str = "",
        setter: str = "",
        units: str = "",
        poll_s: float = 1.0,
        latest: Any = math.nan,
        is_settable: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self._getter, self._setter, self.units, self.poll_s = getter, setter, units, poll_s
        self.latest, self._is_settable = latest, is_settable
        self._subscribers: set[int] = set()
        self._announced: Any = None
        self._announcing = threading.local()
        self._read_s = -math.inf

    def get(self, **kwargs: Any) -> Any:
        if getattr(self._announcing, "is_on", False):  # A monitor reads the signal that calls it.
            return self._announced
        value = getattr(self.parent, self._getter)() if self._getter else self.latest
        self.announce(value)
        return value

    def announce(self, value: Any) -> None:
        """Call the subscribers, if there are any and `value` is new."""
        if not self._subscribers:
            return
        self._read_s, old = self.parent.clock.now(), self._announced
        if repr(value) != repr(old):  # Which also works for NaN and for arrays.
            self._announced, self._announcing.is_on = value, True
            try:
                now = self.parent.clock.utc()
                self._run_subs(sub_type=self.SUB_VALUE, old_value=old, value=value, timestamp=now)
            finally:
                self._announcing.is_on = False

    def subscribe(self, callback: Any, event_type: str | None = None, run: bool = True) -> int:
        if event_type not in (None, self.SUB_VALUE):
            return super().subscribe(callback, event_type, run)
        is_first = not self._subscribers
        # What ophyd would replay to a first subscriber may be days old.
        self._subscribers.add(token := super().subscribe(callback, run=run and not is_first))
        if is_first:
            self._announced = None
            self.parent.jobs.duties.append(self)
            if run:
                self.perform()
        return token

    def unsubscribe(self, cid: int) -> None:
        super().unsubscribe(cid)
        if self._subscribers == {cid}:
            self.parent.jobs.duties.remove(self)
        self._subscribers.discard(cid)

    def unsubscribe_all(self) -> None:
        for token in list(self._subscribers):
            self.unsubscribe(token)
        super().unsubscribe_all()

    def due_s(self) -> float:
        return self._read_s + self.poll_s

    def perform(self) -> None:
        self._read_s = self.parent.clock.now()
        with suppress(BiggError):  # Whoever needs the instrument reports its fault.
            self.get()

    def set(self, value: Any, **kwargs: Any) -> Status:
        if not (self._setter or self._is_settable):
            raise ReadOnlyError(f"{self.name} can only be read.")

        def work() -> None:
            if self._setter:
                getattr(self.parent, self._setter)(value)
            else:
                self.latest = value
            if self._subscribers:
                self.perform()

        return self.parent.jobs.submit(self, work)

    def put(self, value: Any, **kwargs: Any) -> None:
        self.set(value).wait()

    def stop(self, *, success: bool = False) -> None:
        """Stop waiting for the last `set`. Nothing is undone, so a locked servo stays locked."""
        self.parent.context.jobs.cancel(self)

    def read(self) -> dict[str, Any]:
        return {self.name: {"value": self.get(), "timestamp": self.parent.context.clock.utc()}}

    def describe(self) -> dict[str, Any]:
        """Describe the present value. ophyd would describe the last `put`, and so a number."""
        value = np.asarray(self.get())
        key: dict[str, Any] = {
            "source": f"{self.parent.context.config.bench}:{self.name}",
            "dtype": "array" if value.shape else _JSON_TYPES.get(value.dtype.kind, "number"),
            "shape": list(value.shape),
        }
        if value.shape:
            key["dtype_numpy"] = value.dtype.str
        if self.units:
            key["units"] = self.units
        if self.units in _PRECISION:
            key["precision"] = _PRECISION[self.units]
        return {self.name: key}

    def __repr__(self) -> str:
        return f"<{self.name}{f' in {self.units}' if self.units else ''}>"
