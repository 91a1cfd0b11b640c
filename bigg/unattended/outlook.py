"""Checking every step of a programme beforehand, and foreseeing what it will take and give."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import pandas as pd

from bigg.analysis.budget.certificates import calibrations_for, first_uses
from bigg.analysis.forecast.uncertainty import forecast
from bigg.core.config.base import flatten
from bigg.core.doubts import Doubt, doubts_json
from bigg.core.errors import InputError
from bigg.core.printout import Sheet, Shown
from bigg.core.streams import stored_bytes
from bigg.core.times import local_text
from bigg.core.units import format_duration, parse_duration_s
from bigg.plans import g_run
from bigg.plans.wrapper import arguments_of, find_procedure
from bigg.session.rehearsal import rehearse
from bigg.unattended.program import Program


@dataclass(frozen=True)
class StepOutlook:
    step: int
    plan: str
    start_utc_s: float
    duration_s: float | None
    bytes: int
    u_a_relative: float | None
    settings: str
    doubts: tuple[Doubt, ...]


@dataclass(frozen=True, repr=False)
class Outlook(Shown):
    """The forecast of a programme."""

    name: str
    steps: tuple[StepOutlook, ...]
    doubts: tuple[Doubt, ...]

    @property
    def duration_s(self) -> float:
        return sum(step.duration_s or 0.0 for step in self.steps)

    @property
    def bytes(self) -> int:
        return sum(step.bytes for step in self.steps)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each step."""
        return pd.DataFrame(map(vars, self.steps)).drop(columns="doubts")

    def sheet(self) -> Sheet:
        rows = [
            [
                str(step.step),
                local_text(step.start_utc_s),
                format_duration(step.duration_s) if step.duration_s else "unknown",
                f"{1e6 * step.u_a_relative:.1f}" if step.u_a_relative else "",
                step.plan,
                step.settings,
            ]
            for step in self.steps
        ]
        sheet = Sheet()
        sheet.heading(f"Forecast for the programme {self.name}")
        sheet.table("><>><<", rows, ["Step", "Start", "Takes", "u_a, ppm", "Plan", "Settings"])
        at_least = "" if all(step.duration_s for step in self.steps) else "at least "
        sheet.sentence(
            f"It takes {at_least}{format_duration(self.duration_s)}, until {self._end()}, "
            f"and stores about {self.bytes / 1e9:.1f} GB."
        )
        return sheet

    def _json(self) -> dict[str, Any]:
        end = self._end().replace(" ", "T")
        whole = {"name": self.name, "duration_s": self.duration_s, "end": end, "bytes": self.bytes}
        return whole | {"steps": [vars(step) | doubts_json(step.doubts) for step in self.steps]}

    def _end(self) -> str:
        return local_text(self.steps[0].start_utc_s + self.duration_s)


def foresee(program: Program, start: datetime) -> Outlook:
    """Return the forecast of the steps that are left, or refuse the first that could not begin."""
    steps, start_utc_s = [], start.timestamp()
    program.check_operators()
    starts: list[dict[str, Any]] = []
    for number in program.left:
        try:
            steps.append(_foresee_step(program, number, start_utc_s, starts))
        except InputError as error:
            raise InputError(f"Step {number} of {program.name}: {error}") from None
        start_utc_s += steps[-1].duration_s or 0.0
    doubts = (doubt.about(f"Step {step.step}") for step in steps for doubt in step.doubts)
    return Outlook(program.name, tuple(steps), tuple(doubts))


def _foresee_step(
    program: Program, number: int, start_utc_s: float, starts: list[dict[str, Any]]
) -> StepOutlook:
    request, step = program.request(number), program.steps[number - 1]
    config, plan = request.config, find_procedure(request.plan, request.config.procedures)
    arguments = arguments_of(plan, request.arguments)
    rehearse(config, plan, **arguments)
    duration_s, u_a_relative = None, None
    with suppress(KeyError, InputError):  # A plan need not say how long it takes.
        duration_s = parse_duration_s(arguments["duration"])
    doubts: tuple[Doubt, ...] = ()
    if plan is g_run and duration_s:
        found = forecast(config, arguments["mode"], duration_s)
        duration_s, u_a_relative = found.duration_s, found.u_a_relative
        uses, span_s = first_uses(config, iter(starts)), (start_utc_s, start_utc_s + duration_s)
        starts.append({"calibrations": uses})  # As its start document will tell the later steps.
        doubts = (*found.doubts, *calibrations_for(config, config, span_s, uses).doubts)
    size = round(stored_bytes(config, duration_s or 0.0))
    settings = ", ".join([*(f"{key} = {value}" for key, value in flatten(step.set)), *step.vary])
    return StepOutlook(
        number, step.plan, start_utc_s, duration_s, size, u_a_relative, settings, doubts
    )
