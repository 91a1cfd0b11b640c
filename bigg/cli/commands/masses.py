"""`bigg masses`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from bigg.cli.app import Options, command
from bigg.core.errors import InputError

if TYPE_CHECKING:
    from bigg.analysis.physics.masses import MassModel
    from bigg.core.printout import Sheet


@command("Prepare")
def masses(
    options: Options,
    angle: Annotated[
        float | None,
        typer.Option(metavar="DEG", help="Give the torque with the sources turned ccw by this."),
    ] = None,
) -> None:
    """Integrate the masses: Γ, the two extremal carousel angles, and Γ's sensitivities."""
    from bigg.analysis.physics.masses import mass_model
    from bigg.core.printout import Sheet

    if angle is not None and not abs(angle) <= 3600:
        raise InputError(f"--angle cannot be {angle}; give degrees within ±3600.")
    model = mass_model(options.config())
    data: dict[str, Any] = {
        "gamma": model.gamma,
        "angle_ccw": model.angle_ccw_deg,
        "angle_cw": model.angle_cw_deg,
        "angle_zero": model.angle_zero_deg,
        "inertia": model.inertia_kg_m2,
        "geometry": model.masses.has_geometry,
    }
    origin = "as configured" if model.masses.disc_inertia is None else "disc and test masses"
    rows = [
        ("Γ", f"{model.gamma:.7f}", "kg²/m, before corrections"),
        ("ccw extremum", f"{model.angle_ccw_deg:z.5f}", "degrees"),
        ("cw extremum", f"{model.angle_cw_deg:z.5f}", "degrees"),
        ("zero torque", f"{model.angle_zero_deg:z.5f}", "degrees"),
        ("inertia", f"{model.inertia_kg_m2:.8g}", f"kg m², {origin}"),
    ]
    if angle is not None:
        data["torque_per_G"] = torque = float(model.torque_per_G(angle))
        rows.append((f"torque / G at {angle:.10g}°", f"{torque:z.7f}", "kg²/m"))
    sheet = Sheet()
    sheet.table("<><", rows)
    if not model.masses.has_geometry:
        sheet.sentence(
            "These are the configured values, joined by a sinusoid. To integrate a geometry, add "
            "[[masses.source]] and [[masses.test]] tables."
        )
    elif angle is None:
        data["exponents"], data["sensitivities"] = _exponents(model, sheet), _each(model, sheet)
    options.show(sheet, data)


def _exponents(model: "MassModel", sheet: "Sheet") -> dict[str, dict[str, float]]:
    from bigg.analysis.physics.sensitivities import GROUPS, SCALINGS, exponent

    found = {
        group: {name: exponent(model, group, keys) for name, keys in SCALINGS.items()}
        for group in GROUPS
    }
    sheet.heading("d ln Γ / d ln x, for a whole set of cylinders")
    rows = ([group, *(f"{x:+z.4f}" for x in each.values())] for group, each in found.items())
    sheet.table("<" + ">" * len(SCALINGS), rows, ["", *SCALINGS])
    return found


def _each(model: "MassModel", sheet: "Sheet") -> dict[str, list[dict[str, float]]]:
    from bigg.analysis.physics.sensitivities import GROUPS, derivatives

    found = {
        group: [derivatives(model, group, each) for each in getattr(model.masses, group)]
        for group in GROUPS
    }
    keys = list(found["source"][0])
    sheet.heading("Change of Γ in ppm, for 1 mg or 1 µm more on one cylinder")
    rows = (
        [f"{group} {number}", *(f"{x:+z.4f}" for x in each.values())]
        for group, cylinders in found.items()
        for number, each in enumerate(cylinders, 1)
    )
    sheet.table("<" + ">" * len(keys), rows, ["", *keys])
    return found
