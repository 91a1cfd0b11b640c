"""`masses`: Γ, the two extremal carousel angles, and how Γ depends on the geometry."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bigg.analysis.physics.masses import MassModel, mass_model
from bigg.analysis.physics.sensitivities import GROUPS, SCALINGS, derivatives, exponent
from bigg.core.config import Settings, Stated, load_config
from bigg.core.errors import InputError
from bigg.core.printout import Sheet, Shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def masses(
    *, angle: float | None = None, config: Stated = None, set: Settings = (), store: Any = None
) -> "IntegratedMasses":
    """Return Γ, the carousel's angles and the inertia; for a geometry, also Γ's sensitivities.

    Parameters
    ----------
    angle
        In degrees, counter-clockwise: give the torque there, in place of the sensitivities.
    config, set, store
        As for every command. The store is not used.

    Examples
    --------
    >>> masses(angle=18.835, set={"masses.gamma": 400}).torque_per_G  # In kg²/m.
    200.0
    """
    if angle is not None and not abs(angle) <= 3600:
        raise InputError(f"--angle cannot be {angle}; give degrees within ±3600.")
    model = mass_model(load_config(config, set))
    if angle is not None:
        return IntegratedMasses(model, angle, float(model.torque_per_G(angle)))
    if not model.masses.has_geometry:
        return IntegratedMasses(model)
    exponents = {
        group: {name: exponent(model, group, keys) for name, keys in SCALINGS.items()}
        for group in GROUPS
    }
    sensitivities = {
        (group, number): derivatives(model, group, body)
        for group in GROUPS
        for number, body in enumerate(getattr(model.masses, group), 1)
    }
    return IntegratedMasses(
        model, exponents=pd.DataFrame(exponents).T, sensitivities=pd.DataFrame(sensitivities).T
    )


@dataclass(frozen=True, repr=False, eq=False)
class IntegratedMasses(Shown):
    """What the masses do to the pendulum."""

    model: MassModel
    angle_deg: float | None = None
    torque_per_G: float | None = None
    """At `angle_deg`, positive counter-clockwise, kg²/m."""
    exponents: pd.DataFrame | None = None
    """d ln Γ / d ln x, for all the sources and for all the test masses."""
    sensitivities: pd.DataFrame | None = None
    """d ln Γ / dx for each body, per kg or per m."""

    @property
    def gamma(self) -> float:
        """Γ before corrections, kg²/m."""
        return self.model.gamma

    def plot(self) -> "Figure":
        """Draw the torque against the carousel's angle, between the two extrema."""
        from bigg.core.figure import NotebookFigure

        angles_deg = np.linspace(self.model.angle_cw_deg, self.model.angle_ccw_deg, 101)
        figure = NotebookFigure(layout="constrained")
        axes = figure.add_subplot(xlabel="Carousel angle (°)", ylabel="Torque / G (kg²/m)")
        axes.plot(angles_deg, self.model.torque_per_G(angles_deg))
        return figure

    def sheet(self) -> Sheet:
        sheet, model = Sheet(), self.model
        origin = "as configured" if model.masses.disc_inertia is None else "disc and test masses"
        rows = [
            ("Γ", f"{model.gamma:.7f}", "kg²/m, before corrections"),
            ("ccw extremum", f"{model.angle_ccw_deg:z.5f}", "degrees"),
            ("cw extremum", f"{model.angle_cw_deg:z.5f}", "degrees"),
            ("zero torque", f"{model.angle_zero_deg:z.5f}", "degrees"),
            ("inertia", f"{model.inertia_kg_m2:.8g}", f"kg m², {origin}"),
        ]
        if self.angle_deg is not None:
            name = f"torque / G at {self.angle_deg:.10g}°"
            rows.append((name, f"{self.torque_per_G:z.7f}", "kg²/m"))
        sheet.table("<><", rows)
        if not model.masses.has_geometry:
            sheet.sentence(
                "These are the configured values, joined by a sinusoid. To integrate a geometry, "
                "add [[masses.source]] and [[masses.test]] tables."
            )
        if self.exponents is not None and self.sensitivities is not None:
            _table(sheet, "d ln Γ / d ln x, for a whole set of cylinders", self.exponents)
            names = [f"{group} {number}" for group, number in self.sensitivities.index]
            heading = "Change of Γ in ppm, for 1 mg or 1 µm more on one cylinder"
            _table(sheet, heading, self.sensitivities.set_axis(names))
        return sheet

    def _json(self) -> dict[str, Any]:
        tree: dict[str, Any] = {
            "gamma": self.model.gamma,
            "angle_ccw": self.model.angle_ccw_deg,
            "angle_cw": self.model.angle_cw_deg,
            "angle_zero": self.model.angle_zero_deg,
            "inertia": self.model.inertia_kg_m2,
            "geometry": self.model.masses.has_geometry,
        }
        if self.angle_deg is not None:
            tree["torque_per_G"] = self.torque_per_G
        if self.exponents is not None and (table := self.sensitivities) is not None:
            tree["exponents"] = self.exponents.to_dict("index")
            tree["sensitivities"] = {
                group: table.loc[[group]].to_dict("records") for group in GROUPS
            }
        return tree


def _table(sheet: Sheet, heading: str, table: pd.DataFrame) -> None:
    sheet.heading(heading)
    rows = ([str(name), *(f"{x:+z.4f}" for x in row)] for name, row in table.iterrows())
    sheet.table("<" + ">" * len(table.columns), rows, ["", *table.columns])
