"""Which input would make two methods agree, and the value that it would need."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from GTC import reporting, ureal
from GTC.lib import UncertainReal
from pydantic import ValidationError

from bigg.analysis.budget.ledger import Uncertain
from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.methods import ANALYSES
from bigg.core.config import Config, revise
from bigg.core.config.budget import Input
from bigg.core.errors import InputError

_LEAST_CONTRAST = 0.05  # An input that moves both methods more alike than this explains nothing.


@dataclass(frozen=True)
class Sensitivity:
    """G changes by `shift` + `slope` × (x − the entry's value), relative, if x is entered."""

    entry: Input
    shift: float
    """What switching its correction on does."""
    slope: float


@dataclass(frozen=True)
class Explanation:
    input: str
    """A key of [budget], or a table of [corrections]."""
    key: str
    """Where `error` is to be entered as the value."""
    error: float
    u: float
    distance: float
    """From the value that is entered or typical, in its standard uncertainties."""


@dataclass(frozen=True)
class _Probed(Measurement):
    """Adds a probe to each input that it hands out, so that one evaluation gives all slopes."""

    probes: dict[str, UncertainReal] = field(default_factory=dict)

    def input(self, key: str) -> Uncertain:
        return super().input(key) + self.probes.setdefault(key, ureal(0.0, 1.0))


def sensitivities(measurement: Measurement) -> dict[str, Sensitivity]:
    """Return those of each input of the budget, and of each correction as if it were on."""
    config, found = measurement.config, {}

    def probed(settings: Config) -> tuple[UncertainReal, dict[str, UncertainReal]]:
        own = _Probed(**vars(replace(measurement, config=settings)))
        return ANALYSES[own.signal.mode].evaluate(own).G, own.probes

    G, tables = probed(config)[0].x, {"budget": config}
    for name, _ in config.corrections:
        table = f"corrections.{name}"
        tables[table] = revise(config, settings={f"{table}.enabled": True})
    for table, settings in tables.items():
        with suppress(InputError):  # A correction may need what was not recorded.
            changed, probes = probed(settings)
            for key in (key for key in probes if key.startswith(f"{table}.")):
                slope = reporting.u_component(changed, probes[key]) / G
                found[key] = Sensitivity(config.setting(key), changed.x / G - 1, slope)
    return found


def explanations(
    difference: float,
    u_difference: float,
    first: Sequence[Mapping[str, Sensitivity]],
    second: Sequence[Mapping[str, Sensitivity]],
) -> list[Explanation]:
    """Return the inputs that could cause `first` less `second`, the most plausible first.

    Each of those holds the sensitivities of one method, in each of its campaigns.
    """
    methods, candidates = (first, second), []
    entries = {key: x.entry for method in methods for one in method for key, x in one.items()}
    for key, entry in entries.items():
        shifts, slopes = np.array([_mean_effect(method, key) for method in methods]).T
        slope = slopes[0] - slopes[1]
        if not abs(slope) > _LEAST_CONTRAST * np.abs(slopes).max():
            continue
        change = float(-(difference + shifts[0] - shifts[1]) / slope)
        u = float(u_difference / abs(slope))
        typed = entry.model_dump() | {"value": entry.value + change}
        with suppress(ValidationError):  # No such value could be entered.
            needed = type(entry).model_validate(typed)
            distance = float(abs(change) / np.hypot(entry.u, u))
            candidates.append(Explanation(key.split(".")[1], key, needed.value, u, distance))
    found: dict[str, Explanation] = {}
    for explanation in sorted(candidates, key=lambda candidate: candidate.distance):
        found.setdefault(explanation.input, explanation)
    return list(found.values())


def _mean_effect(campaigns: Sequence[Mapping[str, Sensitivity]], key: str) -> np.ndarray:
    found = [(one[key].shift, one[key].slope) if key in one else (0.0, 0.0) for one in campaigns]
    return np.mean(found, axis=0)
