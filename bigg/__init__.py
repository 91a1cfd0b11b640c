"""A measurement of the gravitational constant on a torsion balance, from first dwell to budget."""

from importlib import import_module
from typing import Any

# Loaded on first use: the stack behind these takes seconds to import.
_EXPORTS = {
    "RunningG": "bigg.running",
    "Session": "bigg.session",
    "analyze": "bigg.analysis.result",
    "load_config": "bigg.core.config",
    "load_run": "bigg.store",
    "open_store": "bigg.store",
    "replay": "bigg.playback.documents",
    "verify": "bigg.playback.verification",
    "what_if": "bigg.playback.other_gains",
}
__all__ = list(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module 'bigg' has no attribute {name!r}")
    return getattr(import_module(_EXPORTS[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_EXPORTS})
