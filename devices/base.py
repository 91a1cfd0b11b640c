"""What the bench's ophyd devices have in common."""

from typing import TYPE_CHECKING, Any

from ophyd import Device, Signal
from ophyd.status import Status
from ophyd.utils import ReadOnlyError

if TYPE_CHECKING:
    from bigg.devices.bench import Bench


class Part(Device):
    """A device of a bench. Its blocking methods are for jobs; plans use its signals."""

    def __init__(self, bench: "Bench", *, name: str, **kwargs: Any) -> None:
        self.bench = bench
        super().__init__(name=name, **kwargs)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}: {', '.join(self.component_names)}>"


class Live(Signal):
    """A signal that calls its device's method `getter` on each read, and `setter` as a job."""

    def __init__(self, *, getter: str, setter: str = "", units: str = "", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self._getter, self._setter, self._units = getter, setter, units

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
        description = super().describe()
        description[self.name]["source"] = f"{self.parent.bench.config.bench}:{self.name}"
        if self._units:
            description[self.name]["units"] = self._units
        return description

    def __repr__(self) -> str:
        return f"<{self.name}{f' in {self._units}' if self._units else ''}>"
