"""The one kind of job: procedures that run one after another, each with its own settings.

A campaign or an audit is a programme of one step, and has no name. So is any stored run by itself.
"""

import json
import time
import uuid
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import bluesky.plan_stubs as bps
from bluesky.utils import MsgGenerator
from pydantic import ConfigDict

from bigg.analysis.audit.design import audit_config
from bigg.analysis.linearity.curve import configured_curve
from bigg.analysis.physics.feasibility import check_feasible
from bigg.core.config import Config
from bigg.core.config.base import Section, Text
from bigg.core.config.load import MAX_BYTES, validate, validate_typed
from bigg.core.config.typed import parse_toml
from bigg.core.errors import InputError
from bigg.core.rules import check_bench
from bigg.core.switches import with_switches
from bigg.core.text import read_text
from bigg.core.units import format_duration, parse_duration_s
from bigg.devices.bench import Bench
from bigg.plans import park, procedure
from bigg.session.rehearsal import settings_for
from bigg.store.runs import Run
from bigg.store.tables import recorded_config
from bigg.unattended.request import RunRequest
from bigg.unattended.resume import check_same_settings

WAIT = "wait_for_operator"
_MOVED_BY_MOTOR = {"angle_ccw", "angle_cw", "angle_near", "angle_far"}
MOST_STEPS = 500


class ProgramStep(Section):
    """One table [[steps]]. Its further keys are the plan's arguments."""

    model_config = ConfigDict(extra="allow")

    plan: Text
    set: dict[str, Any] = {}  # noqa: RUF012  # pydantic copies it.
    vary: tuple[str, ...] = ()
    law: tuple[str, ...] = ()

    @property
    def is_wait(self) -> bool:
        return self.plan == WAIT


class ProgramFile(Section):
    name: str = ""
    steps: tuple[ProgramStep, ...]


@dataclass(frozen=True)
class Program:
    """The steps, and the configuration that their settings revise."""

    steps: tuple[ProgramStep, ...]
    config: Config
    name: str = ""
    seed: int | None = None
    """Of the twin in the first step. Each further step takes the next number."""
    id: str = field(default_factory=lambda: str(uuid.uuid4()))
    first: int = 1
    """The step to go on from; one beyond the last if nothing is left to do."""
    duration_s: float | None = None
    """A new whole duration for that step, which is then a campaign that has begun."""

    @classmethod
    def read(cls, path: Path, config: Config, seed: int | None = None) -> Self:
        text = read_text(path, MAX_BYTES)
        tree = parse_toml(text, path)
        if not any(key.lower() == "steps" and tree[key] for key in tree):
            raise InputError(f"{path} is no programme: it has no [[steps]].")
        found = validate_typed(ProgramFile, tree, text, path)
        if len(found.steps) > MOST_STEPS:
            raise InputError(f"{path} has more than the limit of {MOST_STEPS} steps; split it.")
        return cls(found.steps, config, found.name or path.stem, seed)

    @classmethod
    def campaign(
        cls, config: Config, mode: str, duration: str | float, seed: int | None, **arguments: Any
    ) -> Self:
        """Return the programme of one `g_run`, or refuse it before any waiting."""
        duration_s = parse_duration_s(duration)
        keys = {"plan": "g_run", "mode": mode, "duration": duration_s, **arguments}
        program = cls((ProgramStep.model_validate(keys),), config, seed=seed)
        measured_with = program.request(1).config
        check_bench(measured_with)
        check_feasible(measured_with, mode, duration_s)
        configured_curve(measured_with.analysis.angle_curve)
        return program

    @classmethod
    def of(cls, run: Run, runs: list[Run]) -> Self:
        """Return what is left of the job to which `run`, one of the store's `runs`, belongs.

        An earlier step that failed stands alone, as does any step once its programme has ended.
        """
        if "program_text" in run.start:  # Each step stores the whole.
            stored, label = json.loads(run.latest_start["program_text"]), run.start["program"]
            steps = tuple(ProgramStep(**step) for step in stored["steps"])
            whole = cls(
                steps, validate(stored["config"]), label["name"], stored["seed"], label["id"]
            )
            number, latest = max(whole.begun(runs).items())
            whole = replace(whole, first=number + (latest.status == "success"))
            if whole.left and (run.uid == latest.uid or run.status == "success"):
                return whole
        audit = {"md": {"audit": run.start["audit"]}} if "audit" in run.start else {}
        keys = {"plan": run.start.get("plan_name") or "?", "mode": run.start.get("mode"), **audit}
        step = ProgramStep.model_validate(keys)
        return cls((step,), recorded_config(run), id=run.uid, first=1 + (run.status == "success"))

    @property
    def left(self) -> range:
        """The numbers of the steps that are still to do."""
        return range(self.first, len(self.steps) + 1)

    @property
    def is_waiting(self) -> bool:
        """Whether the latest step was a wait for an operator."""
        return self.first > 1 and self.steps[self.first - 2].is_wait

    def check_operators(self) -> None:
        """Refuse steps on hardware between which the masses would have to change by themselves."""
        for number in self.left[1:] if self.config.bench == "hardware" else ():
            keys = changed_by_hand(self.request(number - 1).config, self.request(number).config)
            if keys and not (self.steps[number - 2].is_wait or self.steps[number - 1].is_wait):
                raise InputError(
                    f"Step {number} of {self.name} changes {', '.join(keys)}, and nobody would be "
                    f'there to do that; put a step with plan = "{WAIT}" before it, or give it '
                    f"the masses of step {number - 1}."
                )

    def begun(self, runs: list[Run]) -> dict[int, Run]:
        """Return the run of each step that has one among `runs`, by the step's number."""
        numbers = {self._launch(number): number for number in range(1, len(self.steps) + 1)}
        launches = ((launch, run) for run in runs for launch in (run.start.get("launch"), run.uid))
        return {numbers[launch]: run for launch, run in launches if launch in numbers}

    def progress_text(self, begun: dict[int, Run], problems: dict[int, str]) -> str:
        """Return how many steps are complete, and how to go on if `resume` can."""
        text = f"{len(self.steps) - len(problems)} of {len(self.steps)} steps are complete."
        number = max(begun, default=0)
        if number and (begun[number].status != "success" or number < len(self.steps)):
            text += f" `bigg resume {begun[number].uid[:8]}` carries on."
        return text

    def revised(self, config: Config) -> Self:
        """Return the same with other addresses, alerts, limits or analysis; refuse all else."""
        program = replace(self, config=config.model_copy(update={"blinding": self.config.blinding}))
        subject = f"The programme {self.name}" if self.name else f"Run {self.id[:8]}"
        for number in self.left:
            check_same_settings(
                subject, self.request(number).config, program.request(number).config
            )
        return program

    def lasting(self, duration: str | float, runs: list[Run]) -> Self:
        """Return the same, with the end of its latest campaign at `duration` after its start."""
        program = self if self.name else replace(self, first=1)
        run, duration_s = program.begun(runs).get(program.first), parse_duration_s(duration)
        if not run or run.start.get("plan_name") != "g_run":
            raise InputError(
                "--duration moves the end of a campaign that has begun, and what would be resumed "
                "is none; leave it out."
            )
        past_s = run.latest_start["duration_s"]
        if self.config.bench == "hardware":
            past_s = max(past_s, time.time() - run.start["time"])
        if run.status == "success" and duration_s <= past_s:
            raise InputError(
                f"Run {run.uid[:8]} is complete, and --duration counts from its start; to lengthen "
                f"it, give more than {format_duration(past_s)}."
            )
        check_feasible(program.request(program.first).config, run.start["mode"], duration_s)
        return replace(program, duration_s=duration_s)

    def request(self, number: int, store: str | None = None) -> RunRequest:
        """Return step `number`, from 1. Carrying it out again finds and resumes its run."""
        step = self.steps[number - 1]
        arguments = dict(step.model_extra or {})
        md = arguments.pop("md", {})
        config = settings_for(self.config, step.set) if step.set else self.config
        config = with_switches(config, step.vary, step.law)
        if "audit" in md:
            config = audit_config(config, arguments["mode"])
        seed = None if self.seed is None else self.seed + number - 1
        md = md | self._label(number)
        plan = f"{__name__}:{WAIT}" if step.is_wait else step.plan
        duration_s = self.duration_s if number == self.first else None
        return RunRequest(
            store, config, plan, arguments, seed, md, self._launch(number), duration_s
        )

    def _label(self, number: int) -> dict[str, Any]:
        """Return what a step's start document holds of the programme. Alerts are secret."""
        if not self.name:
            return {}
        whole = {
            "steps": [step.model_dump(mode="json") for step in self.steps],
            "config": self.config.model_dump(mode="json", exclude_unset=True, exclude={"alerts"}),
            "seed": self.seed,
        }
        label = {"id": self.id, "name": self.name, "step": number, "steps": len(self.steps)}
        return {"program": label, "program_text": json.dumps(whole)}

    def _launch(self, number: int) -> str:
        return f"{self.id}/{number}" if self.name else self.id


def latest_to_resume(runs: list[Run]) -> Run | None:
    """Return the latest campaign, unless a later procedure is unfinished and counts for more.

    It does if that campaign is complete, or if it is a step of a programme.
    """
    runs = sorted(runs, key=lambda run: run.records[-1].stored_s, reverse=True)
    campaign = next((run for run in runs if run.is_campaign), None)
    latest = next((run for run in runs if run.is_campaign or "procedure" in run.start), None)
    if latest is None or not (program := Program.of(latest, runs)).left:
        return campaign
    return latest if program.name or not campaign or campaign.status == "success" else campaign


@procedure
def wait_for_operator(bench: Bench, message: str = "") -> MsgGenerator[None]:
    """Park, in a run that dates the wait. Only a programme stops after it, so no queue lists it."""
    yield from bps.open_run({"note": str(message)})
    yield from park(bench)


def changed_by_hand(before: Config, after: Config) -> list[str]:
    """Return the keys of [masses] that differ, and that only a person can make true."""
    return [
        f"masses.{key}"
        for key, value in after.masses
        if key not in _MOVED_BY_MOTOR and value != getattr(before.masses, key)
    ]


def check_masses_unchanged(run: Run, runs: list[Run]) -> None:
    """Refuse to go on with a run on hardware if a later campaign shows other masses in place."""
    real = [other for other in runs if other.start.get("bench") == "hardware"]
    uids = [other.uid for other in real]
    for later in real[uids.index(run.uid) + 1 :] if run.uid in uids else ():
        is_measured = later.start.get("plan_name") == "g_run"
        if is_measured and (keys := changed_by_hand(recorded_config(run), recorded_config(later))):
            raise InputError(
                f"Run {later.uid[:8]} has since measured with another {', '.join(keys)}, so run "
                f"{run.uid[:8]} would go on with other masses; start a new run."
            )
