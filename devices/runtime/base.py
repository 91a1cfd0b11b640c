"""What the bench's ophyd devices have in common."""

from typing import TYPE_CHECKING, Any

import numpy as np
from ophyd import Device, Signal
from ophyd.utils import ReadOnlyError

from bigg.core.errors import BiggError
from bigg.devices.runtime.status import Status

if TYPE_CHECKING:
    from bigg.devices.bench import Bench

_JSON_TYPES = {"b": "boolean", "U": "string"}
# Decimals for bluesky's own LiveTable, whose default of 3 would show an angle as 0.000.
_PRECISION = {"rad": 9, "deg": 4, "V": 5, "N m": 13, "F": 18, "S": 14, "Pa": 7}


class Part(Device):
    """A device of a bench. Its blocking methods are for jobs; plans use its signals."""

    def __init__(self, bench: "Bench", *, name: str, **kwargs: Any) -> None:
        self.bench = bench
        super().__init__(name=name, **kwargs)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}: {', '.join(self.component_names)}>"

    def readings(self) -> dict[str, str]:
        """Return what each signal reads now, as text. A blind bench shows no torque."""
        found = {}
        for name in self.read_attrs:
            signal = getattr(self, name)
            units = getattr(signal, "units", "")
            if units == "N m" and self.bench.config.blinding.enabled:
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


class Live(Signal):
    """A signal that calls its device's method `getter` on each read, and `setter` as a job."""

    def __init__(self, *, getter: str, setter: str = "", units: str = "", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self._getter, self._setter, self.units = getter, setter, units

    def get(self, **kwargs: Any) -> Any:
        return getattr(self.parent, self._getter)()

    def set(self, value: Any, **kwargs: Any) -> Status:
        if not self._setter:
            raise ReadOnlyError(f"{self.name} can only be read.")
        return self.parent.bench.jobs.submit(
            self, lambda: getattr(self.parent, self._setter)(value)
        )

    def put(self, value: Any, **kwargs: Any) -> None:
        self.set(value).wait()

    def stop(self, *, success: bool = False) -> None:
        """Stop waiting for the last `set`. Nothing is undone, so a locked servo stays locked."""
        self.parent.bench.jobs.cancel(self)

    def read(self) -> dict[str, Any]:
        return {self.name: {"value": self.get(), "timestamp": self.parent.bench.clock.utc()}}

    def describe(self) -> dict[str, Any]:
        """Describe the present value. ophyd would describe the last `put`, and so a number."""
        value = np.asarray(self.get())
        key: dict[str, Any] = {
            "source": f"{self.parent.bench.config.bench}:{self.name}",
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
