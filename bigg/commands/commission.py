"""`commission`: from a rough guess of a balance to settings that run on it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomlkit

from bigg.analysis.commissioning import choices
from bigg.analysis.commissioning.measured import delay_by_friction_s
from bigg.analysis.fits.estimate import Estimate
from bigg.analysis.forecast.optimize import optimize
from bigg.core.config import Config, Settings, Stated, load_config, revise
from bigg.core.config.base import flatten
from bigg.core.config.render import write_settings
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.loop import configured_loop, with_tuning
from bigg.core.outputs import Output
from bigg.core.printout import Sheet, Shown
from bigg.core.rules import check_tick
from bigg.core.text import say
from bigg.core.units import format_duration
from bigg.plans.commission import Found, delay_tone, expected_s
from bigg.servo.tune import gentle
from bigg.store.loading import as_store
from bigg.unattended.acquire import acquire
from bigg.unattended.request import RunRequest, StopFlag

_PARTS = ("pendulum", "gradients", "loop")
# A schedule that is best for a day, or for so many periods, is nearly so for any longer campaign.
_PLANNED_PERIODS = 300
_DELAY = "analysis.drive_delay"
_BUDGET_LINES = {"pendulum.frequency": "frequency", _DELAY: "drive_delay"}
_WAY_ON = " Nothing was written; commission again once that is mended."


@dataclass(frozen=True, repr=False)
class Commissioning(Shown):
    """The settings that were `found` by measuring, and those `chosen`. It prints them as TOML."""

    config: Config
    """The given settings with both."""
    found: Found
    chosen: dict[str, Any]
    doubts: tuple[Doubt, ...] = ()

    def sheet(self) -> Sheet:
        sheet, where = Sheet(), f"the {self.config.bench} bench"
        sheet.sentence(f"# Found on {where}. u is a standard uncertainty, from noise alone.")
        sheet.sentence(tomlkit.dumps(self._tables()).rstrip())
        return sheet

    def _json(self) -> dict[str, Any]:
        return self._tables() | {"measured": _figures(self.found)}

    def _tables(self) -> dict[str, Any]:
        tables: dict[str, Any] = {}
        for key in self.found | self.chosen:
            table, _, name = key.partition(".")
            value, remark = self.config.setting(key), "chosen"
            if (u := self.found.u.get(key)) is not None:
                relative = f", or {u / value * 1e6:.2g} ppm" if name == "frequency" else ""
                limit = f"measured to be over {self.found[key]:.3g}"
                remark = limit if math.isnan(u) else f"u = {u:.2g}{relative}"
            item = tomlkit.item(value)
            item.comment(remark)
            tables.setdefault(table, {})[name] = item
        return tables


def commission(
    *,
    out: str | Path | None = None,
    seed: int | None = None,
    force: bool = False,
    config: Stated = None,
    set: Settings = (),
    store: Any = None,
) -> Commissioning:
    """Measure a balance from a rough guess, tune and try its loop, and choose how to run it.

    Parameters
    ----------
    out, force
        A file for the settings, and whether to replace one that bigg did not write. Without a file
        it takes minutes, not hours, and finds only the set point, the frequency and the phase trim.
    seed
        Of the twin's noise. Default: a new one.
    config, set, store
        As for every command.

    Examples
    --------
    >>> round(commission().found["pendulum.frequency"], 4)
    0.0083
    """
    given, stop, found = load_config(config, set), StopFlag(), Found()
    output = Output(out, "commissioned configuration", force=force) if out else None
    location = as_store(store).location
    doubts: list[Doubt] = []
    parts = ("trim",) if not output else _PARTS if given.has_drive else _PARTS[:1]

    def measure(part: str, settings: Config) -> None:
        """Take one run. Each has the settings, and the figures, that those before it found."""
        number = parts.index(part)
        if output:
            say(f"Part {number + 1} of {len(parts)}: the {part}.")
        earlier = [{"key": key, **figure} for key, figure in _figures(found).items()]
        md, own_seed = {"measured_before": earlier}, None if seed is None else seed + number
        request = RunRequest(location, settings, "commission", {"part": part}, own_seed, md)
        with stop.on_signals():
            new = acquire(request, stop, way_on=lambda uid: _WAY_ON)
        found.update(new)
        found.u.update(new.u)

    check_tick(given)
    takes = format_duration(sum(expected_s(given, part) for part in parts))
    say(f"Commissioning takes about {takes} of the bench's time.")
    if not output:
        measure("trim", given)
        return Commissioning(_with_found(given, found), found, {})

    # No loop is closed yet, but a bench opens only with gains that would be stable.
    measure("pendulum", with_tuning(given, gentle(configured_loop(given))))
    settings = choices.with_move(_with_found(given, found))
    if given.has_drive:
        settings = choices.with_loop(choices.with_bias(choices.with_swing(settings)))
        measure("gradients", choices.with_bias(settings, holds_masses=False))
        settings = choices.with_bias(_with_found(settings, found))
    settings = _scheduled(settings, doubts)
    if given.has_drive:
        measure("loop", settings)
        q, tone = Estimate(found["pendulum.q"], found.u["pendulum.q"]), delay_tone(settings)
        by_friction_s = delay_by_friction_s(q, tone.frequency_Hz, settings)
        found.u[_DELAY] = math.hypot(found.u[_DELAY], by_friction_s)
    settings = revise(_with_found(settings, found), settings=dict(_budget(given, found)))
    write_settings(output, settings)
    say(f"The settings are in {output.path}.")
    return Commissioning(settings, found, _chosen(given, settings), tuple(doubts))


def _figures(found: Found) -> dict[str, dict[str, float | None]]:
    return {
        key: {"value": value, "u": None if math.isnan(found.u[key]) else found.u[key]}
        for key, value in found.items()
    }


def _with_found(config: Config, found: Found) -> Config:
    """Return `config` with what was measured. A twin would follow those keys, so state its own."""
    # A guess beyond a lower limit stands. If it is a default, it must not become a statement.
    values = {
        key: float(f"{value:.7g}")
        for key, value in found.items()
        if not math.isnan(found.u[key]) or value > config.setting(key)
    }
    changed = revise(config, settings=values)
    if config.bench == "hardware":
        return changed
    twin, ratio = config.twin, config.pendulum.frequency / changed.pendulum.frequency
    truth = {"k12": twin.k12, "k13": twin.k13, "k23": twin.k23, "q": twin.q or config.pendulum.q}
    truth["frequency_error"] = (1 + twin.frequency_error) * ratio - 1
    return revise(changed, settings={f"twin.{key}": value for key, value in truth.items()})


def _scheduled(config: Config, doubts: list[Doubt]) -> Config:
    """Return the best schedule for all the methods that the balance allows."""
    duration_s = max(86400, _PLANNED_PERIODS * config.period_s)
    if not config.has_drive:
        return optimize(config, "cavendish", duration_s)
    try:
        return optimize(config, "both", duration_s)
    except InputError as error:
        text = "The settings suit the servo method alone."
        doubts.append(Doubt("settings_refused", text, str(error)))
    return optimize(config, "servo", duration_s)


def _budget(given: Config, found: Found) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the lines that corrected a setting now measured, or that would claim too much of it."""
    for key in found.keys() & _BUDGET_LINES.keys():
        name, u = f"budget.{_BUDGET_LINES[key]}", found.u[key]
        line, u = given.setting(name), u / found[key] if key == "pendulum.frequency" else u
        if line.value or u > line.u:
            larger = float(f"{max(u, line.u):.2g}")
            yield name, {"value": 0.0, "u": larger, "source": "commissioning"}


def _chosen(given: Config, settings: Config) -> dict[str, Any]:
    tables = {"actuator", "bridge", "servo", "swing", "schedule", "analysis"}
    before, after = (dict(flatten(x.model_dump(include=tables))) for x in (given, settings))
    return {key: value for key, value in after.items() if value != before[key]}
