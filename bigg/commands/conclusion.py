"""What `run` and `resume` return, once a job has been carried out."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bigg.analysis.analyze import analyze
from bigg.analysis.result.result import Result
from bigg.commands.audit import conclude_audit
from bigg.core.config import Settings, Stated
from bigg.core.doubts import Doubt
from bigg.core.errors import BiggError, InputError
from bigg.core.outputs import PlotFile
from bigg.core.printout import Notice, Sheet, Shown, concise
from bigg.core.text import say
from bigg.store import Run, Store
from bigg.unattended.program import Program

_PLOT = "plot of the differences"


@dataclass(frozen=True, repr=False, eq=False)
class PlottedResult(Result):
    plot_file: Path | None = None

    def _json(self) -> dict[str, Any]:
        return super()._json() | {"plot": self.plot_file}


@dataclass(frozen=True)
class StepResult:
    """What became of a step. `status` is that of its run, or "not run"."""

    step: int
    plan: str
    uid: str | None
    status: str
    problem: str
    result: Result | None


@dataclass(frozen=True, repr=False)
class ProgramResult(Shown):
    id: str
    name: str
    steps: tuple[StepResult, ...]
    failure: str
    """Empty if every step is complete; otherwise how many are, and how to go on."""
    doubts: tuple[Doubt, ...]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each step."""
        return pd.DataFrame(map(vars, self.steps)).drop(columns="result")

    def sheet(self) -> Sheet:
        rows = [
            [str(step.step), step.plan, (step.uid or "")[:8], step.status, _g_text(step.result)]
            for step in self.steps
        ]
        sheet = Sheet()
        sheet.heading(f"Programme {self.name}")
        sheet.table("><<<<", rows, ["Step", "Plan", "Run", "Status", "G × 10¹¹, with u_a"])
        return sheet

    def _json(self) -> dict[str, Any]:
        steps = [
            vars(step) | {"result": step.result and step.result.to_json()} for step in self.steps
        ]
        return {"program": {"id": self.id, "name": self.name}, "steps": steps}


def check_plot(plot: str | Path | None, force: bool) -> None:
    """Refuse at once to replace someone's file. Any other failure of a plot is only warned of."""
    if plot and Path(plot).expanduser().exists():
        PlotFile(plot, _PLOT, force=force)


def conclude(
    program: Program,
    store: Store,
    problems: dict[int, str],
    plot: str | Path | None,
    force: bool,
    config: Stated = None,
    settings: Settings = (),
) -> Shown:
    """Return the table of a programme's steps, or else what its only run gives."""
    begun = program.begun(store.runs())
    if program.name:
        return _steps_result(program, store, begun, problems)
    run = begun[1]
    if "audit" in run.start:
        return conclude_audit(store.load(run), bool(program.left), force, config, settings)
    if not run.is_campaign:
        return Notice(f"Run {run.uid[:8]} is complete.", run.to_json())
    try:
        result = analyze(store.load(run))
    except InputError as error:
        raise BiggError(f"Run {run.uid[:8]} is stored, but gives no result: {error}") from None
    path = Path(plot or store.root / "plots" / f"{run.uid[:8]}-differences.png").expanduser()
    return PlottedResult(**vars(result), plot_file=_plot(result, path, force or not plot))


def _plot(result: Result, path: Path, force: bool) -> Path | None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        PlotFile(path, _PLOT, force=force).save(result.plot())
    except Exception as error:  # A failed plot must not cost the result.
        say(f"Warning: the plot was not saved: {error}")
        return None
    say(f"The torque differences are plotted in {path}")
    return path


def _steps_result(
    program: Program, store: Store, begun: dict[int, Run], problems: dict[int, str]
) -> ProgramResult:
    steps, doubts = [], []
    for number, step in enumerate(program.steps, 1):
        run, problem, result = begun.get(number), problems.get(number, ""), None
        if run and run.status == "success" and run.is_campaign:
            try:
                result = analyze(store.load(run))
                doubts += [doubt.about(f"Step {number}") for doubt in result.doubts]
            except InputError as error:
                problem = f"It gives no result: {error}"
        if problem:
            doubts.append(Doubt("step_failed", problem).about(f"Step {number}"))
        uid, status = (run.uid, run.status) if run else (None, "not run")
        steps.append(StepResult(number, step.plan, uid, status, problem, result))
    failure = program.progress_text(begun, problems) if problems else ""
    return ProgramResult(program.id, program.name, tuple(steps), failure, tuple(doubts))


def _g_text(result: Result | None) -> str:
    if not (result and result.G):
        return ""
    marks = {"blinded": result.blinded, "simulated": result.simulated}
    return ", ".join([concise(result.G.value, result.G.u_a, 1e-11), *filter(marks.get, marks)])
