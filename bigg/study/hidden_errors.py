"""A twin that is as wrong as the configuration admits it may be: the test of a budget."""

import math
from typing import Any

import numpy as np

from bigg.analysis.physics.masses import mass_model, pressure_scale
from bigg.analysis.physics.stated_errors import covered_inputs, stated_errors
from bigg.core.config import Config, revise
from bigg.core.config.budget import Input


def draw_hidden_errors(config: Config, rng: np.random.Generator) -> dict[str, Any]:
    """Return settings for `revise` that draw each input of the budget from its value and `u`.

    Each enabled correction gets its effect likewise. If the budget is honest, G from such runs
    lies within 2u of `twin.G` in 95 % of them.

    Parameters
    ----------
    config
        Holds the budget and the corrections.
    rng
        Draws the errors.

    Examples
    --------
    >>> from bigg import load_config
    >>> settings = draw_hidden_errors(load_config(), np.random.default_rng(1))
    >>> load_config(settings=settings).twin == load_config().twin
    False
    """

    def draw(entry: Input) -> float:
        return float(rng.normal(entry.value, entry.u))

    model = mass_model(config)
    covered = [key for key in covered_inputs(model) if config.setting(key).is_placeholder]
    budget = revise(config, settings={f"{key}.u": 0 for key in covered}).budget
    corrections = config.corrections
    twin: dict[str, Any] = {
        "angle_gain_error": draw(budget.angle_scale),
        "angle_nonlinearity": draw(budget.angle_nonlinearity),
        "voltmeter_gain_errors": [draw(budget.voltmeter1), draw(budget.voltmeter2)],
        "bridge_gain_error": draw(budget.bridge),
        "clock_error": draw(budget.timing),
        "frequency_error": draw(budget.frequency),
        "stiffness_error": draw(budget.anelasticity),
        "gamma_error": draw(budget.mass_integration),
        "mass_errors": [draw(budget.source_mass), draw(budget.test_mass)],
        "pitch_errors": [draw(budget.source_pitch), draw(budget.test_pitch)],
        "temperature_errors": [draw(budget.disc_temperature), draw(budget.carousel_temperature)],
    }
    if stated_errors(config.masses) or config.masses.figures:
        twin["bodies_seed"] = int(rng.integers(2**32))
    if config.masses.disc_inertia is None:
        twin["inertia_error"] = draw(budget.inertia)
    else:
        twin["disc_inertia_error"] = draw(budget.disc_inertia)

    if (buoyancy := corrections.air_buoyancy).enabled:
        twin["air_density"] = max(draw(buoyancy.air_density), 0.0)
        twin["source_density"] = buoyancy.source_density
    if corrections.air_index.enabled:
        twin["air_refractivity"] = draw(corrections.air_index.refractivity)
    thermal = corrections.thermal_expansion
    twin["expansions"] = [draw(thermal.disc), draw(thermal.carousel), draw(thermal.cylinders)]
    if corrections.anelasticity.enabled:
        twin["strip_loss"] = draw(corrections.anelasticity.loss)
    if corrections.disc.enabled:
        twin["disc_share"] = draw(corrections.disc.share)
    if (gradients := corrections.density_gradients).enabled:
        cosine, sine = draw(gradients.cosine), draw(gradients.sine)
        twin["density_gradient"] = math.hypot(cosine, sine)
        twin["density_direction"] = math.degrees(math.atan2(sine, cosine))
    if corrections.background.enabled:
        twin["background_torque"] = draw(corrections.background.torque)
    if corrections.pressure.enabled:
        twin["pressure_torque"] = draw(corrections.pressure.coefficient) * pressure_scale(config)
        twin["gauge_error"] = max(draw(corrections.pressure.gauge), -0.999)

    # The twin's drive has no delay, so the error goes into what the analysis believes of it.
    believed_s = -draw(budget.drive_delay)
    return {f"twin.{key}": x for key, x in twin.items()} | {"analysis.drive_delay": believed_s}
