"""The kinds of device of which a bench is made."""

from collections.abc import Callable
from typing import Any

import numpy as np
from ophyd import Device

from bigg.core.config import Config
from bigg.core.errors import BiggError
from bigg.devices.runtime.context import Context
from bigg.devices.runtime.flyer import describe_column
from bigg.devices.runtime.jobs import Status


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
