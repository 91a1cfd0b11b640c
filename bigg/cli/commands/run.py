"""`bigg run` and `bigg resume`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bigg.cli.analysis_options import LawOption
from bigg.cli.app import DurationOption, ModeOption, Options, RunArgument, command
from bigg.core.errors import BiggError, InputError
from bigg.core.text import say

if TYPE_CHECKING:
    from datetime import datetime

    from bigg.core.config import Config
    from bigg.store import Store
    from bigg.store.runs import Run
    from bigg.unattended.request import RunRequest

PlotOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Where to plot the differences. Default: in the store."),
]
SeedOption = Annotated[
    int | None, typer.Option(min=0, max=2**53, help="Of the twin's noise. Default: a new one.")
]
StartOption = Annotated[
    str, typer.Option(metavar="WHEN", help='18:00, "2027-01-08 18:00", or ISO 8601 with an offset.')
]
VaryOption = Annotated[
    list[str] | None,
    typer.Option(metavar="KEY=A,B", help="Switch a setting or a device; repeatable."),
]
ProgramOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A programme: TOML with a list of [[steps]].")
]
SuperviseOption = Annotated[
    bool, typer.Option("--supervise", help="Restart and resume if the run's process dies or hangs.")
]


@command("Measure")
def run(
    options: Options,
    mode: ModeOption = "servo",
    duration: DurationOption = "6d",
    vary: VaryOption = None,
    law: LawOption = None,
    program: ProgramOption = None,
    seed: SeedOption = None,
    start: StartOption = "now",
    supervise: SuperviseOption = False,
    note: Annotated[str, typer.Option(help="A remark to store with the run.")] = "",
    plot: PlotOption = None,
) -> None:
    """Run a campaign, or each step of a programme, and then analyse it."""
    from bigg.core.units import parse_duration_s
    from bigg.unattended.request import RunRequest
    from bigg.unattended.start_time import parse_start

    moment, config, duration_s = parse_start(start), options.config(), parse_duration_s(duration)

    from bigg.analysis.linearity.curve import configured_curve
    from bigg.analysis.physics.feasibility import check_feasible
    from bigg.core.rules import check_bench
    from bigg.core.switches import with_switches

    config = with_switches(config, vary or (), law or ())
    if program:
        from bigg.cli.program import run_program
        from bigg.unattended.program import Program

        if (mode, duration, note, plot) != ("servo", "6d", "", None):
            raise InputError(
                "--program takes no --mode, --duration, --note or --plot; "
                "give each step its own mode, duration and note."
            )
        run_program(options, Program.read(program, config, seed), supervise, moment)
        return
    check_bench(config)
    check_feasible(config, mode, duration_s)
    configured_curve(config.analysis.angle_curve)  # Refuses a bad file before any waiting.
    arguments = {"mode": mode, "duration": duration_s, "note": note}
    request = RunRequest(options.store, config, "g_run", arguments, seed)
    _conclude(options, carry_out(request, supervise, moment), plot)


@command("Measure")
def resume(
    options: Options,
    run: RunArgument = "latest",
    supervise: SuperviseOption = False,
    if_interrupted: Annotated[
        bool,
        typer.Option("--if-interrupted", help="Do nothing unless its process died; for a boot."),
    ] = False,
    plot: PlotOption = None,
) -> None:
    """Carry an interrupted campaign, procedure or programme on to its end. Analyse a campaign."""
    from bigg.store import Store

    store = Store(options.store)
    is_latest = run.strip().lower() == "latest"
    found = _latest_to_resume(store) if is_latest else store.find(run)
    if (
        found
        and "program_text" in found.start
        and _resume_program(options, found, supervise, if_interrupted)
    ):
        return
    if if_interrupted and (not found or found.status != "interrupted"):
        options.show("There is no interrupted campaign to resume.", None)
        return
    found = found or store.find(run)  # Which says that there is none.
    if found.status == "success":
        say(f"Run {found.uid[:8]} is complete already; this is its result.")
    else:
        from bigg.unattended.request import RunRequest

        config = options.config(store.load(found).config)
        if "audit" in found.start:  # --config may hold the settings that are being audited.
            from bigg.analysis.audit.design import audit_config

            config = audit_config(config, found.start["mode"])
        _warn_of_lost_alerts(found, config)
        carry_out(RunRequest(options.store, config, uid=found.uid), supervise)
    if audit := found.start.get("audit"):
        from bigg.cli.audits import audited_config, conclude_audit

        # The file of an audit that was complete already may have been edited since.
        out = Path(audit["out"]) if audit["out"] and found.status != "success" else None
        data = store.load(found.uid)
        conclude_audit(
            options, data, options.config(audited_config(data)), out, audit.get("force", False)
        )
    elif found.is_campaign:
        _conclude(options, found.uid, plot)
    else:
        options.show(f"Run {found.uid[:8]} is complete.", store.find(found.uid).to_json())


def _resume_program(
    options: Options, run: "Run", is_supervised: bool, if_interrupted: bool
) -> bool:
    """Go on with the programme of `run` from its latest step, if it has more to do.

    An earlier step that failed is resumed alone, like any other run.
    """
    from dataclasses import replace
    from datetime import datetime

    from bigg.cli.program import run_program
    from bigg.store import Store
    from bigg.unattended.program import Program, has_steps_left, latest_step

    store = Store(options.store)
    latest = latest_step(run, store.runs())
    if run.uid != latest.uid and run.status != "success":
        return False
    is_between = latest.status == "success"
    if not (
        has_steps_left(latest)
        if is_between
        else latest.status == "interrupted" or not if_interrupted
    ):
        return False

    from bigg.unattended.resume import check_same_settings

    program = Program.of(latest)
    config = options.config(program.config)
    check_same_settings(f"The programme {program.name}", program.config, config)
    if latest.status == "running":
        raise InputError(f"The programme {program.name} is still running.")
    _warn_of_lost_alerts(latest, config)
    first = latest.start["program"]["step"] + is_between
    run_program(options, replace(program, config=config), is_supervised, datetime.now(), first)
    return True


def _warn_of_lost_alerts(run: "Run", config: "Config") -> None:
    if run.start.get("is_alerting") and not config.alerts.is_set:
        say("Warning: there will be no alerts. They are never stored; give --config again.")


def _latest_to_resume(store: "Store") -> "Run | None":
    """Return the latest campaign if it is unfinished, and else any later run that can go on.

    Of a programme, only the latest step counts.
    """
    from bigg.unattended.program import has_steps_left

    runs = sorted(store.runs(), key=lambda run: run.records[-1].stored_s, reverse=True)
    campaign = next((run for run in runs if run.is_campaign), None)
    latest = next((run for run in runs if run.is_campaign or "procedure" in run.start), None)
    if latest is None:
        return None
    is_unfinished = latest.status != "success"
    if "program_text" in latest.start:
        return latest if is_unfinished or has_steps_left(latest) else campaign
    return latest if is_unfinished and (not campaign or campaign.status == "success") else campaign


def carry_out(request: "RunRequest", is_supervised: bool, moment: "datetime | None" = None) -> str:
    """Wait for `moment`, carry out `request` unless a signal comes, and return its uid."""
    from bigg.session.alerts import Messenger
    from bigg.unattended.launch import launch, wait_for_start
    from bigg.unattended.request import StopFlag

    stop = StopFlag()
    with Messenger(request.config.alerts) as messenger:
        has_waited = moment is not None and wait_for_start(request, moment)
        with stop.on_signals():
            return launch(request, is_supervised, stop, messenger, has_waited)


def _conclude(options: Options, uid: str, plot: Path | None) -> None:
    """Analyse a stored campaign, save the plot of its differences, and print the result."""
    from bigg.analysis.analyze import analyze
    from bigg.store import Store

    store = Store(options.store)
    try:
        result = analyze(store.load(uid))
    except InputError as error:
        raise BiggError(f"Run {uid[:8]} is stored, but gives no result: {error}") from None
    plot = plot or store.root / "plots" / f"{result.to_json()['uid'][:8]}-differences.png"
    try:
        from bigg.analysis.figures import differences_figure

        plot.parent.mkdir(parents=True, exist_ok=True)
        differences_figure(result).savefig(plot)
    except Exception as error:  # A failed plot must not cost the result.
        say(f"Warning: the plot was not saved: {error}")
        plot = None
    options.show(result, result.to_json() | {"plot": plot and str(plot)})
    for warning in result.doubts:
        say(f"Warning: {warning}")
    if plot:
        say(f"The torque differences are plotted in {plot}")
