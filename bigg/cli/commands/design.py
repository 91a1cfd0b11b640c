"""`bigg design`."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bigg.cli.app import Options, command
from bigg.cli.files import PLOT_SUFFIXES, check_target, save
from bigg.core.errors import InputError
from bigg.core.text import say
from bigg.core.units import parse_duration_s

if TYPE_CHECKING:
    from bigg.core.config import Config
    from bigg.servo.design import Design, View


def _percent(text: str) -> float:
    try:
        return float(text.strip().removesuffix("%")) / 100
    except ValueError:
        raise InputError(f"{text!r} is not a percentage; give one such as 0.5 or 0.5%.") from None


def _percentage(meaning: str) -> Any:
    return typer.Option(metavar="PERCENT", help=f"With --tune: {meaning}")


@command("Prepare")
def design(
    options: Options,
    tune: Annotated[bool, typer.Option("--tune", help="Find new gains and filters.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --tune: write the configuration.")
    ] = None,
    max_noise: Annotated[
        str | None, _percentage("the drive's rms noise over the actuator's reach. Default 0.5.")
    ] = None,
    max_scatter: Annotated[
        str | None, _percentage("what the loop may add to the scatter of ΔN. Default 1.")
    ] = None,
    delay: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="From an angle to its torque. Default: one frame."),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw Bode, Nyquist and step plots: .png, .svg, .pdf."),
    ] = None,
) -> None:
    """Show the margins, poles, settling and noise of the servo loop, or tune it."""
    from bigg.core.conditions import TUNED_KEYS, configured_conditions, with_tuning
    from bigg.core.config.render import to_toml
    from bigg.core.loop import configured_loop
    from bigg.core.rules import check_bench
    from bigg.servo.design import design as describe

    given = {"drive_noise": max_noise, "scatter_excess": max_scatter}
    asked = {name: _percent(text) for name, text in given.items() if text is not None}
    if not tune and (out or asked):
        raise InputError("--out, --max-noise and --max-scatter are for tuning; add --tune.")
    if plot and plot.suffix.lower() not in PLOT_SUFFIXES:
        raise InputError(f"Cannot draw {plot}; end its name in one of {', '.join(PLOT_SUFFIXES)}.")
    config = options.config()
    for path in filter(None, (out, plot)):
        check_target(path, options.config_file)

    with _as_input_error():
        conditions = configured_conditions(
            config, None if delay is None else parse_duration_s(delay)
        )
        if tune:
            from bigg.servo import tune as tuning

            limits = tuning.Limits(**asked)
            config = with_tuning(config, tuning.tune(configured_loop(config), conditions, limits))
        found = describe(configured_loop(config), conditions)

    text, data = _text(found), found.to_json()
    if tune:
        data["servo"] = {key: getattr(config.servo, key) for key in TUNED_KEYS}
        text += "\n\n[servo]\n" + "\n".join(
            f"{key} = {value:g}" for key, value in data["servo"].items()
        )
        if found.noise and found.noise.excess > limits.scatter_excess:
            say(
                f"No loop was found that adds under {100 * limits.scatter_excess:g} % to the "
                "scatter of ΔN, so that limit was dropped; longer dwells or a shorter tick help."
            )
    if out:
        save(out, lambda path: path.write_text(to_toml(config, only_set=True), encoding="utf-8"))
    if plot:
        from bigg.analysis.diagnostics.loop_figure import loop_figure

        save(plot, loop_figure(found).savefig)
    _warn(found, config)
    if out:
        try:
            check_bench(config)
        except InputError as error:
            say(f"`bigg run` will need one more change in {out}. {error}")
    options.show(text, data)


@contextmanager
def _as_input_error() -> Iterator[None]:
    """`bigg.servo` stands alone, so it refuses with a plain ValueError."""
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from None
    except ArithmeticError:
        raise InputError("The loop's numbers overflow; check the units of its settings.") from None


def _warn(found: "Design", config: "Config") -> None:
    settling_s = found.implemented.settling_s() - config.schedule.move
    if not found.is_stable:
        say("This loop is unstable; `bigg design --tune --out FILE` finds one that is not.")
    elif config.analysis.estimator == "mean" and settling_s > config.schedule.settle:
        when = f"only {settling_s:.0f} s after a move" if settling_s < math.inf else "at no time"
        say(
            f"The drive is within 1e-5 {when}, but schedule.settle is "
            f"{config.schedule.settle:g} s; wait longer, or use the balance estimator."
        )


def _text(found: "Design") -> str:
    from bigg.servo.design import TOLERANCES

    def column(title: str, view: "View") -> dict[str, str]:
        margins = view.margins
        return {
            "": title,
            "Stable": "yes" if view.model.is_stable else "NO",
            "Crossover": _number(1e3 * margins.crossover_Hz, ".4g", "mHz"),
            "Phase margin": _number(margins.phase_deg, ".1f", "°").replace(" °", "°"),
            "Gain margin": _number(margins.gain_dB, ".1f", "dB"),
            **{
                f"Settles to {each:.0e}".replace("-0", "-"): _number(
                    view.settling_s(each), ".5g", "s", "never"
                )
                for each in TOLERANCES
            },
            "Strays, per nN m": _number(view.stray_rad_Nm * 1e-3, ".3g", "µrad"),
        }

    columns = [
        column("As published", found.published),
        column("One tick late", found.delayed),
        column("As implemented", found.implemented),
    ]
    lines = [f"{row:18}" + "".join(f"{each[row]:>16}" for each in columns) for row in columns[0]]
    lines += [
        "",
        "The first two take the Kalman filter as ideal. The third includes it, and a delay of "
        f"{found.conditions.delay_s:g} s.",
        f"Times count from the start of a {found.conditions.move_s:g} s move.",
        "",
        "Closed-loop poles as implemented",
        f"{'Decay rate (1/s)':>18}{'Ringing (mHz)':>16}{'Damping ratio':>16}",
    ]
    for pole in found.implemented.model.poles_rad_s:
        if pole.imag >= 0:
            ratio = -pole.real / abs(pole) if pole else 0
            lines.append(f"{-pole.real:18.4g}{pole.imag * 500 / math.pi:16.4g}{ratio:16.2f}")
    if noise := found.noise:
        share = noise.drive_Nm / found.loop.actuator.reach_Nm
        lines += [
            "",
            "Noise as implemented, rms",
            f"  Drive          {noise.drive_Nm * 1e12:.3g} pN m, "
            f"{100 * share:.2g} % of the actuator's reach",
            f"  Angle          {noise.angle_rad * 1e9:.3g} nrad",
            f"  Scatter of ΔN  {noise.scatter_Nm * 1e12:.3g} pN m, "
            f"which the loop raises by {100 * noise.excess:.2g} %",
        ]
    return "\n".join(lines)


def _number(value: float, style: str, unit: str, otherwise: str = "none") -> str:
    return f"{value:{style}} {unit}" if math.isfinite(value) else otherwise
