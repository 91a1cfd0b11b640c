"""`bigg forecast`."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bigg.cli.analysis_options import LawOption
from bigg.cli.app import DurationOption, ModeOption, Options, command
from bigg.cli.commands.run import ProgramOption, VaryOption
from bigg.cli.files import check_target, save
from bigg.core.errors import InputError
from bigg.core.text import say
from bigg.core.units import format_duration, parse_duration_s

if TYPE_CHECKING:
    from bigg.analysis.forecast.uncertainty import Forecast
    from bigg.core.config import Config
    from bigg.core.printout import Sheet

_MOST_ROWS = 40


@command("Prepare")
def forecast(
    options: Options,
    run: Annotated[
        str | None,
        typer.Argument(metavar="[RUN|FOLDER]", help="Take the settings and the noise from it."),
    ] = None,
    mode: ModeOption = "servo",
    duration: DurationOption = "6d",
    vary: VaryOption = None,
    law: LawOption = None,
    program: ProgramOption = None,
    optimize: Annotated[
        bool, typer.Option("--optimize", help="Find the schedule of least uncertainty.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --optimize: write the configuration.")
    ] = None,
) -> None:
    """Show a campaign's timeline, end, disk use and expected uncertainty, or optimise it."""
    duration_s = parse_duration_s(duration)
    if out and not optimize:
        raise InputError("--out writes the optimised configuration; add --optimize.")
    if out:
        check_target(out, options.config_file)
    config = options.config()

    from bigg.analysis.forecast import uncertainty as model
    from bigg.analysis.forecast.optimize import optimize as best_schedule
    from bigg.core.config import revise
    from bigg.core.config.render import to_toml
    from bigg.core.switches import with_switches

    source = "the configuration"
    if run is not None:
        from bigg.analysis.forecast.measured_noise import measure_noise
        from bigg.cli.analysis_options import load

        data = load(options, run)
        measured = measure_noise(data, data.config)
        noise = {f"noise.{key}": float(f"{value:.3g}") for key, value in measured.items()}
        # What was left out of that campaign says nothing about the next one.
        fresh = {"analysis.exclude": (), "analysis.exclude_swings": ()}
        config = options.config(revise(data.config, settings=noise | fresh))
        source = f"run {data.uid[:8]}"

    if run is None and config.bench != "hardware" and _twin_is_unlike_noise(config):
        say("The twin's noise is not that of [noise], which this uses; name a run to measure it.")

    config, before = with_switches(config, vary or (), law or ()), None
    if program:
        from bigg.cli.program import foresee
        from bigg.unattended.program import Program

        if optimize:
            raise InputError("--optimize finds the schedule of one campaign; leave out --program.")
        sheet, tree = foresee(Program.read(program, config), datetime.now().replace(microsecond=0))
        options.show(sheet.as_text(), tree)
        return
    if optimize:
        with suppress(InputError):  # The given schedule need not fit the duration.
            before = model.forecast(config, mode, duration_s)
        config = best_schedule(config, mode, duration_s)
    found = model.forecast(config, mode, duration_s)
    if out:
        save(out, lambda path: path.write_text(to_toml(config, only_set=True), encoding="utf-8"))
    start = datetime.now().astimezone().replace(microsecond=0)
    options.show(_sheet(found, before, start, source), _json(found, before, start))
    for warning in found.warnings:
        say(f"Warning: {warning}")


def _twin_is_unlike_noise(config: "Config") -> bool:
    twin, noise = config.twin, config.noise
    true = (twin.angle_noise, twin.torque_noise, twin.torque_walk, twin.bridge_noise)
    believed = (noise.angle, noise.torque, noise.torque_walk, noise.capacitance)
    return not all(
        math.isclose(twin.noise * a, b, rel_tol=0.2) for a, b in zip(true, believed, strict=True)
    )


def _timeline(found: "Forecast") -> Iterator[dict[str, Any]]:
    """Yield the steps, with like dwells in a row as one."""
    for (kind, mode), group in itertools.groupby(found.steps, lambda step: (step.kind, step.mode)):
        steps = list(group)
        row: dict[str, Any] = {"kind": kind, "start_s": steps[0].start_s, "end_s": steps[-1].end_s}
        if kind == "dwell":
            row |= {"mode": mode, "dwells": len(steps)}
        elif kind == "block":
            row["swings"] = list(steps[0].swings)
        yield row


def _json(found: "Forecast", before: "Forecast | None", start: datetime) -> dict[str, Any]:
    from bigg.analysis.physics.nominal import NOMINAL_G

    def uncertainties(of: "Forecast") -> dict[str, float]:
        relative = {"u_relative": of.u_relative, "u_a_relative": of.u_a_relative}
        return {"u": NOMINAL_G * of.u_relative, "u_a": NOMINAL_G * of.u_a_relative, **relative}

    config = found.config
    return {
        "mode": found.mode,
        "duration_s": found.duration_s,
        "start": start.isoformat(),
        "end": (start + timedelta(seconds=round(found.duration_s))).isoformat(),
        "bytes": round(found.bytes),
        "dwells": sum(step.kind == "dwell" for step in found.steps),
        "blocks": sum(step.kind == "block" for step in found.steps),
        "G": uncertainties(found),
        **({"before": uncertainties(before)} if before else {}),
        **{
            mode: {"torque_difference": {"sd": signal.sd_Nm, "n": len(signal.differences)}}
            for mode, signal in found.signals.items()
        },
        **(
            {"switches": {k: {"u": u} for k, u in _switches(found).items()}}
            if config.switches
            else {}
        ),
        "budget": [{"name": line.name, "u_relative": line.u_relative} for line in found.budget],
        "estimator": config.analysis.estimator,
        "schedule": config.schedule.model_dump(),
        "noise": config.noise.model_dump(),
        "timeline": list(_timeline(found)),
        "warnings": found.warnings,
    }


def _switches(found: "Forecast") -> dict[str, float]:
    """Return the relative uncertainty of each switch's difference, from all methods."""
    from bigg.analysis.reduction.switches import pooled

    signals = found.signals.values()
    parts = {
        s.key: [x.switches[s.key] for x in signals if s.key in x.switches]
        for s in found.config.switches
    }
    return {key: mean.u for key, part in parts.items() if (mean := pooled(part))}


def _sheet(found: "Forecast", before: "Forecast | None", start: datetime, source: str) -> "Sheet":
    from bigg.core.printout import Sheet
    from bigg.core.switches import values_of

    def at(time_s: float) -> str:
        return f"{(start + timedelta(seconds=time_s)).astimezone():%a %Y-%m-%d %H:%M}"

    def what(row: dict[str, Any]) -> str:
        if row["kind"] == "dwell":
            lengths = " or ".join(f"{each:g}" for each in values_of(found.config, "schedule.dwell"))
            return f"{row['dwells']} {row['mode']} dwells of {lengths} s"
        if row["kind"] == "block":
            return f"gradient block, {' + '.join(map(str, row['swings']))} swings"
        return "preparing the pendulum"

    sheet = Sheet()
    sheet.heading(f"Forecast for mode {found.mode}, estimator {found.config.analysis.estimator}")
    rows = [
        (at(row["start_s"]), format_duration(row["end_s"] - row["start_s"]), what(row))
        for row in _timeline(found)
    ]
    if len(rows) > _MOST_ROWS:
        rows[10:-5] = [("…", "", f"{len(rows) - 15} more steps; --json lists them")]
    sheet.table("<><", rows, ("Start", "Takes", "Step"))
    size = f"{found.bytes / 1e9:.1f} GB" if found.bytes >= 1e9 else f"{found.bytes / 1e6:.0f} MB"
    sheet.sentence(
        f"Begun now, it ends on {at(found.duration_s)}, after {format_duration(found.duration_s)} "
        f"of the balance's time, and stores about {size}."
    )
    sheet.heading(f"Expected uncertainty of G, with the noise of {source}")
    parts = [(line.name, line.u_relative) for line in found.budget if line.statistical]
    parts += [("statistical, u_a", found.u_a_relative), ("with the budget, u", found.u_relative)]
    sheet.table("<>", [(name, f"{1e6 * value:.1f} ppm") for name, value in parts])
    for mode, signal in found.signals.items():
        sheet.sentence(
            f"The {len(signal.differences)} {mode} differences will scatter by "
            f"{1e12 * signal.sd_Nm:.2g} pN m."
        )
    switches = [(key, f"{1e6 * u:.1f} ppm") for key, u in _switches(found).items()]
    sheet.table("<>", switches, ("Switch", "u of its difference"))
    if before and before.u_a_relative:
        sheet.sentence(
            f"u_a is {found.u_a_relative / before.u_a_relative:.2f} of the "
            f"{1e6 * before.u_a_relative:.1f} ppm that the given schedule would reach."
        )
    return sheet
