"""The readables that give a row of a stream."""

from typing import Any

import numpy as np

from bigg.devices.runtime.context import Context
from bigg.devices.runtime.flyer import describe_column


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
