"""The settings behind a result: those really used, and how they differ from the run's own."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from bigg.analysis.physics.masses import with_derived_masses
from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import Config
from bigg.core.config.base import flatten
from bigg.core.doubts import Doubt

HISTORY = "changed_settings"
"""The key of a run's metadata that lists what was changed when it was copied."""

# Secrets, and the twin's truth, which would undo the blinding.
_HIDDEN = {"alerts", "twin", "bench"}
_APPARATUS = ("pendulum.", "masses.", "bridge.integration_time")
_LONGEST_VALUE = 60


@dataclass(frozen=True)
class ChangedSetting:
    """A setting whose value in the analysis is not the one recorded with the data."""

    key: str
    recorded: Any
    """None if the data did not state it."""
    used: Any

    def texts(self) -> tuple[str, str]:
        """Return the recorded value and the one used, short enough for a table."""
        return _text(self.recorded), _text(self.used)

    def __str__(self) -> str:
        recorded, used = self.texts()
        return f"{self.key} = {used} (recorded: {recorded})"


def shown_settings(config: Config) -> dict[str, Any]:
    """Return the settings that bear on a result, with what a geometry makes of Γ and inertia."""
    return with_derived_masses(config).model_dump(mode="json", exclude=_HIDDEN, exclude_none=True)


def changed_settings(run: RunData, config: Config) -> tuple[ChangedSetting, ...]:
    """Return each setting that differs from when the data was taken, over all copies since."""
    used, own = (dict(flatten(shown_settings(each))) for each in (config, run.config))
    stated = dict(flatten(run.config.model_dump(mode="json", exclude_unset=True)))
    if not run.is_real:
        stated = own
    elif run.bench != "outside":  # Our defaults drove it, but are no record of a real apparatus.
        stated = {key: own[key] for key in own if key in stated or not key.startswith(_APPARATUS)}
    recorded = {key: stated.get(key) for key in used | own if used.get(key) != own.get(key)}
    history = run.metadata.get(HISTORY)
    for earlier in history if isinstance(history, list) else ():
        if isinstance(earlier, Mapping) and isinstance(earlier.get("key"), str):
            recorded[earlier["key"]] = earlier.get("recorded")
    changes = (ChangedSetting(key, value, used.get(key)) for key, value in recorded.items())
    return tuple(each for each in changes if each.recorded != each.used)


def noting_changes(run: RunData, config: Config) -> dict[str, Any]:
    """Return the metadata for a copy of `run` that is to have `config` as its own."""
    changes = [asdict(each) for each in changed_settings(run, config)]
    return run.metadata | {HISTORY: changes} if changes or HISTORY in run.metadata else run.metadata


def replaced_apparatus(changes: tuple[ChangedSetting, ...]) -> Iterator[Doubt]:
    """Warn of changes to the apparatus, which are facts and not choices."""
    facts = [x for x in changes if x.key.startswith(_APPARATUS) and x.recorded is not None]
    if facts:
        yield Doubt(
            "other_apparatus",
            "This result rests on another apparatus than the run recorded: "
            f"{'; '.join(map(str, facts))}.",
            "If that is not meant, check --config and --set.",
        )


def _text(value: Any) -> str:
    if isinstance(value, list) and value and isinstance(value[0], Mapping):
        return f"{len(value)} table{'s' * (len(value) > 1)}"
    text = "not set" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _LONGEST_VALUE else text[: _LONGEST_VALUE - 1] + "…"
