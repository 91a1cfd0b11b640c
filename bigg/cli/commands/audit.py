"""`bigg audit`."""

from pathlib import Path
from typing import Annotated

import typer

from bigg.cli.analysis_options import load
from bigg.cli.app import DurationOption, ForceOption, ModeOption, Options, command
from bigg.cli.commands.run import SeedOption, StartOption, SuperviseOption, carry_out
from bigg.core.outputs import Output


@command("Measure")
def audit(
    options: Options,
    run: Annotated[
        str | None,
        typer.Argument(metavar="[RUN|FOLDER]", help="Rank a stored audit, and measure nothing."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the given settings and their effects, as TOML."),
    ] = None,
    mode: ModeOption = "servo",
    duration: DurationOption = "6d",
    seed: SeedOption = None,
    start: StartOption = "now",
    supervise: SuperviseOption = False,
    note: Annotated[str, typer.Option(help="A remark to store with the run.")] = "",
    force: ForceOption = False,
) -> None:
    """Look for systematic errors: make every test in one campaign, and rank the effects on G."""
    if out:
        Output(out, "audit", force=force)

    from bigg.cli.audits import audit_metadata, audited_config, conclude_audit, revised

    if run is not None:
        data = load(options, run)
        conclude_audit(
            options, data, options.config(audited_config(data)), out, force, revised(options, data)
        )
        return

    from bigg.analysis.audit.design import audit_config, omissions
    from bigg.analysis.linearity.curve import configured_curve
    from bigg.analysis.physics.feasibility import check_feasible
    from bigg.core.rules import check_bench
    from bigg.core.text import say
    from bigg.core.units import parse_duration_s
    from bigg.store import Store
    from bigg.unattended.request import RunRequest
    from bigg.unattended.start_time import parse_start

    moment, given, duration_s = parse_start(start), options.config(), parse_duration_s(duration)
    config = audit_config(given, mode)
    check_bench(config)
    check_feasible(config, mode, duration_s)
    configured_curve(config.analysis.angle_curve)  # Refuses a bad file before any waiting.
    for sentence in omissions(given, mode):
        say(f"Warning: {sentence}")
    arguments = {"mode": mode, "duration": duration_s, "note": note}
    md = audit_metadata(given, out, force)
    uid = carry_out(
        RunRequest(options.store, config, "g_run", arguments, seed, md=md), supervise, moment
    )
    conclude_audit(options, Store(options.store).load(uid), given, out, force)
