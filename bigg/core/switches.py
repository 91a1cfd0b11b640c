"""Which value each switch has in each dwell, and the configuration that results.

Each switch follows a Walsh function of its own over pairs of dwells. So it is orthogonal to the
masses, to a steady drift and to every other switch, and every dwell counts toward all of them.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from bigg.core.config import Config, revise
from bigg.core.config.switches import SETTINGS
from bigg.core.errors import InputError
from bigg.core.text import plain

_LONGEST_HOLD_S = 4 * 3600.0
_STAGGER = 16  # After so many dwells, the pattern waits for one.


def with_switches(config: Config, vary: Iterable[str] = (), laws: Iterable[str] = ()) -> Config:
    """Return `config` with further switches, as `bigg run --vary` and `--law` add them.

    Parameters
    ----------
    config
        A switch that it has for the same key is replaced.
    vary
        Each reads KEY=A,B, for a setting or a name in `[devices]`.
    laws
        Each reads KEY=POWER: the error of G goes as that switch's value to this power.

    Examples
    --------
    >>> config = with_switches(Config(), ["schedule.dwell=20min,40min"], ["schedule.dwell=-1"])
    >>> config.switches[0].values, config.switches[0].power
    ((1200.0, 2400.0), -1.0)
    """
    added: list[dict[str, Any]] = []
    for text in [vary] if isinstance(vary, str) else vary:
        key, values = _split(text, "--vary", "KEY=A,B, such as actuator.bias=28,34", config)
        # With decimal commas, a semicolon parts the two values.
        pair = re.split(";" if ";" in values else ",", values.strip("[]() "))
        if len(pair) != 2:
            raise InputError(f"--vary {key} takes two values, as in {key}=A,B; not {values!r}.")
        added.append({"key": key, "values": [each.strip() for each in pair]})
    replaced = {_bare(each["key"]) for each in added}
    kept = (each for each in config.switches if _bare(each.key) not in replaced)
    tables = [*(each.model_dump(exclude_none=True) for each in kept), *added]
    for text in [laws] if isinstance(laws, str) else laws:
        key, power = _split(text, "--law", "KEY=POWER, such as actuator.bias=2", config)
        if not (table := next((t for t in tables if _bare(t["key"]) == _bare(key)), None)):
            raise InputError(f"--law names {key}, which is not switched; see --vary.")
        table["power"] = power
    return revise(config, settings={"switches": tables}) if tables else config


def check_key(key: str, config: Config) -> None:
    """Refuse a key that cannot be switched."""
    if key not in SETTINGS and _bare(key) not in config.devices:
        choices = ", ".join([*SETTINGS, *config.devices])
        raise InputError(f"{key} cannot be switched; choose {choices}, or add it to [devices].")


def is_switched(config: Config, key: str) -> bool:
    return any(_bare(each.key) == _bare(key) for each in config.switches)


def switch_values(config: Config, dwell: int, planned: float) -> dict[str, float]:
    """Return each switch's value in a dwell, counted from 0, of about `planned` dwells in all.

    A device changes every few dwells, where the random walk of the torque hides its coupling
    least. A setting takes time to change, and so is held for hours if the campaign is long enough.
    """
    settings = [each for each in config.switches if not each.device]
    cells = 1 << (2 * len(settings) + 1).bit_length()  # In one cycle of the settings' patterns.
    longest = min(_LONGEST_HOLD_S / mean_dwell_s(config), planned / cells / 2)
    settings_hold = 1 << max(int(longest), 2).bit_length() - 1
    # Without the wait, every change would come before a dwell at the same position, and a device
    # that is slow to follow would seem to change ΔN.
    place = dwell - dwell // (_STAGGER + 1)
    values = {}
    for number, switch in enumerate(sorted(config.switches, key=lambda each: bool(each.device))):
        cell = place // (switch.hold or (2 if switch.device else settings_hold))
        # Two or more bits make the function blind to a steady drift.
        values[switch.key] = switch.values[(cell & (2 * number + 3)).bit_count() % 2]
    return values


def config_at(config: Config, values: Mapping[str, float]) -> Config:
    """Return `config` with the settings among `values`. Devices are passed over."""
    for key in values.keys() & set(SETTINGS):
        table, name = key.split(".")
        changed = getattr(config, table).model_copy(update={name: values[key]})
        config = config.model_copy(update={table: changed})
    return config


def values_of(config: Config, key: str) -> tuple[float, ...]:
    """Return the two values of a switched setting, or else its one configured value."""
    switch = next((each for each in config.switches if each.key == key), None)
    return switch.values if switch else (config.setting(key),)


def mean_dwell_s(config: Config) -> float:
    values = values_of(config, "schedule.dwell")
    return sum(values) / len(values)


def _split(text: str, option: str, form: str, config: Config) -> tuple[str, str]:
    key, _, value = (part.strip() for part in plain(text).partition("="))
    if not (key and value):
        raise InputError(f"{option} {text!r} should read {form}.")
    key = key.lower() if key.lower() in SETTINGS else key
    if not is_switched(config, key):
        check_key(key, config)
    return key, value


def _bare(key: str) -> str:
    return key.removeprefix("devices.")
