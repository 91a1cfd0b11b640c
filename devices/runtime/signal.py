"""The ophyd signal of which the bench's devices are made."""

from typing import Any

import numpy as np
from ophyd import Signal
from ophyd.utils import ReadOnlyError

from bigg.devices.runtime.status import Status

_JSON_TYPES = {"b": "boolean", "U": "string"}
# Decimals for bluesky's own LiveTable, whose default of 3 would show an angle as 0.000.
_PRECISION = {"rad": 9, "deg": 4, "V": 5, "N m": 13, "F": 18, "S": 14, "Pa": 7}


class MethodSignal(Signal):
    """A signal that calls its device's method `getter` on each read, and `setter` as a job."""

    def __init__(self, *, getter: str, setter: str = "", units: str = "", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self._getter, self._setter, self.units = getter, setter, units

    def get(self, **kwargs: Any) -> Any:
        return getattr(self.parent, self._getter)()

    def set(self, value: Any, **kwargs: Any) -> Status:
        if not self._setter:
            raise ReadOnlyError(f"{self.name} can only be read.")
        return self.parent.context.jobs.submit(
            self, lambda: getattr(self.parent, self._setter)(value)
        )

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
