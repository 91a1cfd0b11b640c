"""`bigg run --program`: showing a programme's forecast, running it, and showing what it gave."""

from dataclasses import asdict
from datetime import datetime, timedelta
from typing import Any

from bigg.analysis.analyze import analyze
from bigg.analysis.budget.certificates import choose, first_uses, reused
from bigg.analysis.reduction.changed_settings import flatten
from bigg.cli.app import Options
from bigg.core.config import Config
from bigg.core.errors import BiggError, InputError
from bigg.core.footprint import stored_bytes
from bigg.core.printout import Sheet, concise
from bigg.core.text import say
from bigg.core.units import format_duration, parse_duration_s
from bigg.monitor.snapshot import programme_lock
from bigg.session.alerts import Messenger
from bigg.store import Store
from bigg.store.locks import lock
from bigg.unattended.launch import launch, wait_for_start
from bigg.unattended.program import Program
from bigg.unattended.request import StopFlag


def foresee(program: Program, start: datetime, first: int = 1) -> tuple[Sheet, dict[str, Any]]:
    """Check the steps from `first` on, and return their forecast for people and as JSON."""
    steps: list[dict[str, Any]] = []
    starts: list[dict[str, Any]] = []
    rows, total_s = [], 0.0
    for number, (request, found) in enumerate(program.check(first), first):
        duration_s = found.duration_s if found else _stated_duration_s(request.arguments)
        step = program.steps[number - 1]
        begin_s = start.timestamp() + total_s
        doubts = _calibration_doubts(request.config, starts, begin_s, duration_s or 0.0)
        steps.append(
            {
                "step": number,
                "plan": step.plan,
                "duration_s": duration_s,
                "bytes": round(stored_bytes(request.config, duration_s or 0.0)),
                "u_a_relative": found and found.u_a_relative,
                "warnings": [*found.warnings, *doubts] if found else [],
            }
        )
        rows.append(
            [
                str(number),
                f"{(start + timedelta(seconds=total_s)).astimezone():%a %Y-%m-%d %H:%M}",
                format_duration(duration_s) if duration_s else "unknown",
                f"{1e6 * found.u_a_relative:.1f}" if found else "",
                step.plan,
                ", ".join([*(f"{key} = {value}" for key, value in flatten(step.set)), *step.vary]),
            ]
        )
        total_s += duration_s or 0.0
    end, size = (
        (start + timedelta(seconds=round(total_s))).astimezone(),
        sum(x["bytes"] for x in steps),
    )
    sheet = Sheet()
    sheet.heading(f"Forecast for the programme {program.name}")
    sheet.table("><>><<", rows, ["Step", "Start", "Takes", "u_a, ppm", "Plan", "Settings"])
    at_least = "" if all(each["duration_s"] for each in steps) else "at least "
    sheet.sentence(
        f"It takes {at_least}{format_duration(total_s)}, until {end:%a %Y-%m-%d %H:%M}, "
        f"and stores about {size / 1e9:.1f} GB."
    )
    for each in steps:
        for warning in each["warnings"]:
            sheet.sentence(f"Warning for step {each['step']}: {warning}")
    whole = {"name": program.name, "duration_s": total_s, "end": end.isoformat(), "bytes": size}
    return sheet, whole | {"steps": steps}


def run_program(
    options: Options, program: Program, is_supervised: bool, start: datetime, first: int = 1
) -> None:
    """Check and run the steps from `first` on, and then show the result of every step."""
    sheet, foreseen = foresee(program, start, first)
    say(sheet.as_text())
    store, stop = Store(options.store), StopFlag()
    store.writer(real_time=False, catalog=False)
    if first == 1:
        store.check_space(foreseen["bytes"])
    has_waited = wait_for_start(program.request(first, options.store), start)

    mark = programme_lock(store.root, program.id)
    mark.parent.mkdir(exist_ok=True)
    with lock(mark), Messenger(program.config.alerts) as messenger, stop.on_signals():

        def run_step(number: int) -> None:
            request = program.request(number, options.store)
            launch(request, is_supervised, stop, messenger, has_waited or number > first)

        problems = program.carry_out(run_step, stop, say, first)
        outcomes = program.outcomes(store.runs(), problems)
        unfinished = [each for each in outcomes if each.status != "success" or each.problem]
        done = f"{len(outcomes) - len(unfinished)} of {len(outcomes)} steps are complete."
        title = f"the programme {program.name} has ended"
        messenger.send("failure" if unfinished else "success", title, done)

    _show(options, program, [asdict(each) for each in outcomes])
    if unfinished:
        begun = [each for each in outcomes if each.uid]
        can_go_on = begun and (begun[-1].status != "success" or begun[-1] is not outcomes[-1])
        hint = f" `bigg resume {str(begun[-1].uid)[:8]}` carries on." if can_go_on else ""
        raise BiggError(done + hint)


def _show(options: Options, program: Program, steps: list[dict[str, Any]]) -> None:
    store, rows, notes = Store(options.store), [], []
    for step in steps:
        step["result"], text = None, ""
        if step["status"] == "success" and store.find(step["uid"]).is_campaign:
            try:
                result = analyze(store.load(step["uid"]))
            except InputError as error:
                step["problem"] = f"It gives no result: {error}"
            else:
                step["result"] = result.to_json()
                text = concise(result.G.value, result.G.u_a, 1e-11) if result.G else ""
                text += ", blinded" * result.blinded + ", simulated" * result.simulated
                notes += [f"Warning for step {step['step']}: {each}" for each in result.doubts]
        notes += [f"Step {step['step']}: {step['problem']}"] * bool(step["problem"])
        rows.append(
            [str(step["step"]), step["plan"], (step["uid"] or "")[:8], step["status"], text]
        )
    sheet = Sheet()
    sheet.heading(f"Programme {program.name}")
    sheet.table("><<<<", rows, ["Step", "Plan", "Run", "Status", "G × 10¹¹, with u_a"])
    options.show(
        sheet.as_text(), {"program": {"id": program.id, "name": program.name}, "steps": steps}
    )
    for note in notes:
        say(note)


def _calibration_doubts(
    config: Config, starts: list[dict[str, Any]], begin_s: float, duration_s: float
) -> list[str]:
    """Return what a step will warn of. `starts` gathers the bare factors of the steps so far."""
    uses = first_uses(config, iter(starts))
    starts.append({"calibrations": uses})
    chosen = choose(config.certificates, config, (begin_s, begin_s + duration_s))
    return [*chosen.doubts, *reused(uses, chosen, config, config)]


def _stated_duration_s(arguments: dict[str, Any]) -> float | None:
    """Return the argument `duration` of a plan that has no forecast."""
    try:
        return parse_duration_s(arguments["duration"])
    except (KeyError, InputError):
        return None
