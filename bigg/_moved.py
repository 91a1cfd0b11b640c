"""Keeps the import paths of released versions working for modules that have since moved."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "bigg.analysis.bursts": "bigg.analysis.fits.bursts",
    "bigg.analysis.exchange.record": "bigg.analysis.records.record",
    "bigg.analysis.loop_response": "bigg.analysis.diagnostics.loop_response",
    "bigg.analysis.optimize": "bigg.analysis.forecast.optimize",
    "bigg.analysis.oscillation": "bigg.analysis.fits.oscillation",
    "bigg.campaign": "bigg.study.simulate",
    **{
        f"bigg.devices.drivers.{model}": f"bigg.devices.drivers.models.{model}"
        for model in (
            *("ah2700", "elcomat", "esp301", "tpg26x"),
            *("keysight33500", "keysight3458", "keysight34970"),
        )
    },
    "bigg.devices.twin.emulators.server": "bigg.devices.twin.serving.server",
    "bigg.hidden": "bigg.study.hidden_errors",
}


class MovedModules(MetaPathFinder, Loader):
    """Makes an old path a second name of the same module."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
