"""`forecast`: what a campaign will take and give, and the schedule that gives the most."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from bigg.analysis.forecast import uncertainty
from bigg.analysis.forecast.likeness import TWIN_KEYS, measure_noise
from bigg.analysis.forecast.optimize import optimize as best_schedule
from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import Config, Settings, Stated, revise
from bigg.core.config.render import write_settings
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.outputs import Output
from bigg.core.printout import Shown
from bigg.core.switches import with_switches
from bigg.core.units import parse_duration_s
from bigg.store.loading import load_run

_ALIKE = 0.2  # A smaller relative error of a forecast changes no plan.


def forecast(
    run: Any = None,
    *,
    mode: str = "servo",
    duration: str | float = "6d",
    vary: Sequence[str] | None = None,
    law: Sequence[str] | None = None,
    program: str | Path | None = None,
    optimize: bool = False,
    out: str | Path | None = None,
    force: bool = False,
    config: Stated = None,
    set: Settings = (),
    store: Any = None,
) -> Shown:
    """Return a campaign's timeline, end, size on disk and expected uncertainty. Nothing is run.

    Parameters
    ----------
    run
        Whatever `load_run` takes. The forecast starts from its settings, and the noise in it.
    mode, duration, vary, law
        As for `bigg.run`.
    program
        A file of [[steps]], to foresee in place of one campaign.
    optimize, out
        Whether to find the schedule of least uncertainty, and a file for the settings with it.
    force
        Whether to replace a file that bigg did not write.
    config, set, store
        As for every command.

    Examples
    --------
    >>> found = forecast(duration="6d", set={"schedule.swings": 30})
    >>> f"{found.u_a_relative * 1e6:.0f} ppm", int(found.timeline["kind"].eq("block").sum())
    ('13 ppm', 8)
    """
    duration_s = parse_duration_s(duration)
    if out and not optimize:
        raise InputError("--out writes the optimised configuration; add --optimize.")
    output = Output(out, "optimised configuration", force=force) if out else None
    data = None if run is None else load_run(run, store=store)
    settings = revise(_settings_of(data) if data else Config(), config, set)
    settings = with_switches(settings, vary or (), law or ())
    if program:
        from bigg.unattended.outlook import foresee  # Which loads bluesky and the twin.
        from bigg.unattended.program import Program

        if optimize:
            raise InputError("--optimize finds the schedule of one campaign; leave out --program.")
        return foresee(Program.read(Path(program), settings), datetime.now())
    before = None
    if optimize:
        with suppress(InputError):  # The given schedule need not fit the duration.
            before = uncertainty.forecast(settings, mode, duration_s)
        settings = best_schedule(settings, mode, duration_s)
    found = uncertainty.forecast(settings, mode, duration_s)
    if output:
        write_settings(output, settings)
    doubts = data.doubts if data else tuple(_twin_unlike_noise(found))
    uid = data.uid if data else None
    return replace(found, before=before, noise_uid=uid, doubts=(*doubts, *found.doubts))


def _settings_of(run: RunData) -> Config:
    """Return a run's settings with the noise that it shows. Its cuts were its own."""
    measured = measure_noise(run, run.config)
    noise = {f"noise.{key}": float(f"{value:.3g}") for key, value in measured.items()}
    uncut = {"analysis.exclude": (), "analysis.exclude_swings": ()}
    return revise(run.config, settings=noise | uncut)


def _twin_unlike_noise(found: uncertainty.Forecast) -> Iterator[Doubt]:
    config, twin = found.config, found.config.twin
    if config.bench == "hardware":
        return
    true = {f"noise.{key}": twin.noise * getattr(twin, name) for key, name in TWIN_KEYS.items()}
    signals = uncertainty.expected_signals(revise(config, None, true), found.steps)
    for pair in zip(signals.values(), found.signals.values(), strict=True):
        u_Nm = [math.hypot(x.u_torque_Nm, x.u_gradients_Nm, x.u_period_Nm) for x in pair]
        if not math.isclose(*u_Nm, rel_tol=_ALIKE):
            text = "The twin's noise is not that of [noise], which the forecast uses."
            yield Doubt("twin_noise", text, "Name a run to measure it.")
            return
