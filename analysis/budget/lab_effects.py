"""The laboratory's own effects on G: its [[effects]], and the switches that follow a law."""

from collections.abc import Collection, Iterator

import numpy as np

from bigg.analysis.budget.ledger import Effect
from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.reduction.channels import Channel
from bigg.analysis.reduction.couplings import between_blocks, effects_on
from bigg.analysis.reduction.switches import SwitchDifference
from bigg.core.config.effects import LabEffect
from bigg.core.errors import InputError
from bigg.core.switches import is_switched, values_of

_BARE_EFFECT = 0.5  # The relative uncertainty of an effect whose figure has none.


def lab_effects(measurement: Measurement, built_in: Collection[Effect]) -> Iterator[Effect]:
    """Yield what each does to ΔN or Γ. None may have the name of an effect that is `built_in`."""
    for entry in effects_on(measurement.config, measurement.signal.mode):
        if any(entry.name == effect.name for effect in built_in):
            raise InputError(
                f"The effect {entry.name} has the name of a correction that is enabled, so it "
                "may be counted twice; rename it, or disable that correction."
            )
        yield lab_effect(measurement, entry)
    for measured in _with_laws(measurement):
        name, values = f"switch {measured.switch.key}", measured.switch.values
        difference = measured.value + measurement.ledger.statistical(name, measured.u, measured.dof)
        yield Effect.of_result(name, 1 - difference * measured.share_at(*values))


def _with_laws(measurement: Measurement) -> list[SwitchDifference]:
    """Return the measured switches from which G is extrapolated to where their error vanishes."""
    differences = measurement.signal.switches.values()
    return [found for found in differences if found.u >= 0 and found.switch.power is not None]


def lab_effect(measurement: Measurement, entry: LabEffect) -> Effect:
    """Return the correction for one table of [[effects]]."""
    size, signal = measurement.ledger.systematic(entry.name, entry.size), measurement.signal
    if "u" not in entry.figure.model_fields_set:
        size *= 1 + measurement.assumed(entry.name, "a u for this effect", _BARE_EFFECT, "bare")
    if entry.torque is not None:
        return Effect(entry.name, torque_Nm=-size)
    if entry.channel is None:
        return Effect.of_result(entry.name, 1 / (1 + size * _scale_of_law(measurement, entry)))
    channel = Channel.of(measurement.run, entry.channel)
    if entry.gradients is not None:
        return Effect(entry.name, electric=1 + size * between_blocks(channel, signal))
    # The sensor's noise is in the scatter of the differences already.
    difference = signal.dwells["weight"].to_numpy() @ channel.in_dwells(signal.dwells).values
    return Effect(entry.name, torque_Nm=-size * float(difference))


def covers_bandwidth(measurement: Measurement) -> bool:
    """Tell whether an effect or a law has measured all that goes as the drive's frequency squared.

    The voltmeters' roll-off is a part of that, so its own line must then leave the budget.
    """
    config = measurement.config
    entries = effects_on(config, measurement.signal.mode)
    laws: list[tuple[object, object]] = [(x.setting, x.power) for x in entries]
    laws += [(found.switch.key, found.switch.power) for found in _with_laws(measurement)]
    laws += [(x.key, x.form) for x in measurement.laws if not is_switched(config, x.key)]
    return ("actuator.frequency", 2) in laws


def _scale_of_law(measurement: Measurement, entry: LabEffect) -> float:
    """Return (setting / at)^power, for the setting with which the data were taken."""
    if entry.setting is None or entry.at is None or entry.power is None:
        return 1.0
    values = values_of(measurement.config, entry.setting)
    return float(np.mean((np.array(values) / entry.at) ** entry.power))
