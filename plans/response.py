"""The plan that measures the loop's real response, by adding sines to its torque."""

from collections.abc import Iterable

import bluesky.plan_stubs as bps
import numpy as np
from bluesky.utils import MsgGenerator

from bigg.core.errors import InputError
from bigg.core.loop import configured_loop
from bigg.devices.bench import Bench
from bigg.devices.measurements.injector import Injector, Tone
from bigg.plans import stubs
from bigg.plans.support.messages import act
from bigg.plans.support.steps import retry, take_row
from bigg.plans.wrapper import procedure
from bigg.servo import Loop
from bigg.servo.design import bode
from bigg.servo.linear import Model

SETTLING_LIFETIMES = 10
FEWEST_PERIODS = 4
LONGEST_PERIOD_S = 86400.0


@procedure
def loop_response(
    bench: Bench, frequencies_Hz: Iterable[float] | None = None, amplitude_Nm: float | None = None
) -> MsgGenerator[str]:
    """Lock, and measure the gain around the loop at each frequency. Return the run's uid.

    `primary` gets a row for each frequency, for `compare_response`.

    Parameters
    ----------
    bench
        The devices, as `Session.bench` or `bench` in the shell.
    frequencies_Hz
        Default: fifteen around the designed crossover.
    amplitude_Nm
        Of the injected sine. Default: 2 % of the actuator's reach.
    set, md
        Settings for this run alone, by their keys; and further metadata for the start document.

    Examples
    --------
    >>> from bigg import Session
    >>> with Session(seed=1) as session:
    ...     _ = session.RE(loop_response(session.bench, [0.02]))
    ...     list(session.store.load(1).tables["primary"]["frequency_Hz"])
    [0.02]
    """
    tones = _tones(configured_loop(bench.config), frequencies_Hz, amplitude_Nm)
    injector = Injector(bench.servo, bench.watch, name="injector")

    def measure(tone: Tone) -> MsgGenerator[None]:
        yield from act(bench.recorder.activity, f"injecting {tone.frequency_Hz:.3g} Hz")
        yield from stubs.recapture(bench)
        yield from act(injector, tone)

    arguments = {
        "frequencies_Hz": [tone.frequency_Hz for tone in tones],
        "amplitude_Nm": tones[0].amplitude_Nm,
    }
    duration_s = sum(tone.settle_s + tone.measure_s for tone in tones)
    uid = yield from bps.open_run({"plan_args": arguments, "duration_s": duration_s})
    yield from retry(bench, stubs.lock_servo, bench)
    for tone in tones:
        yield from take_row(bench, [injector], measure, tone)
    return uid


def _tones(
    loop: Loop, frequencies_Hz: Iterable[float] | None, amplitude_Nm: float | None
) -> list[Tone]:
    model, reach_Nm, top_Hz = Model(loop), loop.actuator.reach_Nm, 0.4 / loop.tick_s
    amplitude_Nm = 0.02 * reach_Nm if amplitude_Nm is None else float(amplitude_Nm)
    if not 0 < amplitude_Nm <= reach_Nm / 4:
        raise InputError(
            f"Cannot inject {amplitude_Nm:g} N m; give an amplitude above 0 and up to "
            f"{reach_Nm / 4:.3g} N m, a quarter of the actuator's reach."
        )
    if frequencies_Hz is None:
        designed = bode(Model(loop, ideal_filter=True))
        above_Hz = designed.frequency_Hz[np.abs(designed.gain) > 1]
        around_Hz = above_Hz.max(initial=loop.frequency_Hz) * 1.25 ** np.arange(-6, 9)
        # At the resonance the loop cancels the sine, and leaves no torque to measure.
        is_clear = np.abs(around_Hz / loop.frequency_Hz - 1) > 0.1
        frequencies_Hz = around_Hz[is_clear & (around_Hz <= top_Hz)]
    chosen_Hz = [float(each) for each in frequencies_Hz]
    if not chosen_Hz or not all(1 / LONGEST_PERIOD_S <= each <= top_Hz for each in chosen_Hz):
        raise InputError(
            f"Give one or more frequencies from {1 / LONGEST_PERIOD_S:.3g} to {top_Hz:.3g} Hz."
        )
    settle_s = float(SETTLING_LIFETIMES / -model.poles_rad_s[0].real)
    return [
        Tone(each, amplitude_Nm, settle_s, max(FEWEST_PERIODS, round(settle_s * each)) / each)
        for each in chosen_Hz
    ]
