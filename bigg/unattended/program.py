"""A programme: procedures that run one after another, each with its own settings."""

import json
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ConfigDict

from bigg.analysis.forecast.uncertainty import Forecast, forecast
from bigg.core.config import Config
from bigg.core.config.base import Section, Text
from bigg.core.config.load import MAX_BYTES, validate, validate_typed
from bigg.core.config.typed import parse_toml
from bigg.core.errors import BiggError, InputError
from bigg.core.switches import with_switches
from bigg.core.text import read_text
from bigg.core.units import parse_duration_s
from bigg.plans.wrapper import arguments_of, find_procedure
from bigg.session.rehearsal import rehearse, settings_for
from bigg.store.runs import Run
from bigg.unattended.request import BenchUnsafe, EndedEarly, RunRequest, StopFlag

MOST_STEPS = 500


class Step(Section):
    """One table [[steps]]. Its further keys are the plan's arguments."""

    model_config = ConfigDict(extra="allow")

    plan: Text
    set: dict[str, Any] = {}  # noqa: RUF012  # pydantic copies it.
    vary: tuple[str, ...] = ()
    law: tuple[str, ...] = ()


class ProgramFile(Section):
    name: str = ""
    steps: tuple[Step, ...]


@dataclass(frozen=True)
class Outcome:
    """What became of a step. `status` is that of its run, or "not run"."""

    step: int
    plan: str
    uid: str | None
    status: str
    problem: str = ""


@dataclass(frozen=True)
class Program:
    """The steps, and the configuration that their settings revise."""

    name: str
    steps: tuple[Step, ...]
    config: Config
    seed: int | None = None
    """Of the twin in the first step. Each further step takes the next number."""
    id: str = field(default_factory=lambda: str(uuid.uuid4()))

    @classmethod
    def read(cls, path: Path, config: Config, seed: int | None = None) -> "Program":
        text = read_text(path, MAX_BYTES)
        tree = parse_toml(text, path)
        if not any(key.lower() == "steps" and tree[key] for key in tree):
            raise InputError(f"{path} is no programme: it has no [[steps]].")
        found = validate_typed(ProgramFile, tree, text, path)
        if len(found.steps) > MOST_STEPS:
            raise InputError(f"{path} has more than the limit of {MOST_STEPS} steps; split it.")
        return cls(found.name or path.stem, found.steps, config, seed)

    @classmethod
    def of(cls, run: Run) -> "Program":
        """Return the programme of which `run` is a step. Each step stores all of it."""
        stored, label = json.loads(run.start["program_text"]), run.start["program"]
        steps = tuple(Step(**each) for each in stored["steps"])
        return cls(label["name"], steps, validate(stored["config"]), stored["seed"], label["id"])

    def request(self, number: int, store: str | None = None) -> RunRequest:
        """Return step `number`, from 1. Carrying it out again finds and resumes its run."""
        step = self.steps[number - 1]
        config = with_switches(settings_for(self.config, step.set), step.vary, step.law)
        plan = find_procedure(step.plan, config.procedures)
        whole = {
            "steps": [each.model_dump(mode="json") for each in self.steps],
            "config": self.config.model_dump(mode="json", exclude_unset=True, exclude={"alerts"}),
            "seed": self.seed,
        }
        label = {"id": self.id, "name": self.name, "step": number, "steps": len(self.steps)}
        return RunRequest(
            store,
            config,
            step.plan,
            arguments_of(plan, step.model_extra or {}),
            seed=None if self.seed is None else self.seed + number - 1,
            md={"program": label, "program_text": json.dumps(whole)},
            launch=self._launch(number),
        )

    def check(self, first: int = 1) -> Iterator[tuple[RunRequest, Forecast | None]]:
        """Yield each step from `first` on, with its forecast if it is a campaign; or refuse it."""
        for number in range(first, len(self.steps) + 1):
            try:
                request = self.request(number)
                config, arguments = request.config, request.arguments
                rehearse(
                    config, plan := find_procedure(request.plan, config.procedures), **arguments
                )
                foreseen = None
                if plan is find_procedure("g_run"):
                    duration_s = parse_duration_s(arguments["duration"])
                    foreseen = forecast(config, arguments["mode"], duration_s)
            except InputError as error:
                raise InputError(f"Step {number} of {self.name}: {error}") from None
            yield request, foreseen

    def carry_out(
        self,
        run_step: Callable[[int], object],
        stop: StopFlag,
        tell: Callable[[str], None],
        first: int = 1,
    ) -> dict[int, str]:
        """Call `run_step(number)` for the steps from `first` on, and return their problems.

        Only a stop, or a bench that may not be parked, keeps the later steps from running.
        """
        problems = {}
        for number in range(first, len(self.steps) + 1):
            tell(f"Step {number} of {len(self.steps)}: {self.steps[number - 1].plan}.")
            try:
                run_step(number)
            except Exception as error:  # A laboratory's own plan may raise anything.
                problems[number] = str(error) if isinstance(error, BiggError) else repr(error)
                tell(f"Step {number} has ended early. {problems[number]}")
                # Any other error of ours came while the bench was being opened and parked.
                is_safe = isinstance(error, InputError | EndedEarly) or not isinstance(
                    error, BiggError
                )
                if isinstance(error, BenchUnsafe) or not is_safe:
                    break
            if stop.is_asked:
                break
        return problems

    def outcomes(self, runs: list[Run], problems: dict[int, str]) -> list[Outcome]:
        """Return what became of each step, from the store's `runs`."""
        by_launch, found = {run.start.get("launch"): run for run in runs}, []
        for number, step in enumerate(self.steps, 1):
            run = by_launch.get(self._launch(number))
            status = run.status if run else "not run"
            problem = problems.get(number) or (run and (run.stop or {}).get("reason")) or ""
            found.append(Outcome(number, step.plan, run.uid if run else None, status, problem))
        return found

    def _launch(self, number: int) -> str:
        return f"{self.id}/{number}"


def latest_step(run: Run, runs: list[Run]) -> Run:
    """Return the last step that has begun of the programme to which `run` belongs."""
    own = [x for x in runs if x.start.get("program", {}).get("id") == run.start["program"]["id"]]
    return max(own, key=lambda each: each.start["program"]["step"])


def has_steps_left(run: Run) -> bool:
    """Tell whether `run` is a step of a programme, and not its last."""
    return (
        "program_text" in run.start and run.start["program"]["step"] < run.start["program"]["steps"]
    )
