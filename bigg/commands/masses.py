"""`masses`: Γ, the two extremal carousel angles, and how Γ depends on the geometry."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bigg.analysis.budget.bodies import body_effects
from bigg.analysis.budget.decomposition import Decomposition
from bigg.analysis.budget.ledger import Ledger
from bigg.analysis.physics.masses import MassModel, mass_model
from bigg.analysis.physics.sensitivities import derivatives
from bigg.core.config import Settings, Stated, load_config
from bigg.core.errors import InputError
from bigg.core.outputs import PlotFile
from bigg.core.printout import Sheet, Shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHOWN = 32


def masses(
    *,
    angle: float | None = None,
    plot: str | Path | None = None,
    force: bool = False,
    config: Stated = None,
    set: Settings = (),
    store: Any = None,
) -> "IntegratedMasses":
    """Return Γ, the carousel's angles and the inertia; for a geometry, also Γ's sensitivities.

    Parameters
    ----------
    angle
        In degrees, counter-clockwise: give the torque there, in place of the sensitivities.
    plot, force
        A file for the picture, and whether to replace files that bigg did not write.
    config, set, store
        As for every command. The store is not used.

    Examples
    --------
    >>> masses(angle=18.835, set={"masses.gamma": 400}).torque_per_G  # In kg²/m.
    200.0
    """
    if angle is not None and not abs(angle) <= 3600:
        raise InputError(f"--angle cannot be {angle}; give degrees within ±3600.")
    picture = PlotFile(plot, "picture of the masses", force=force) if plot else None
    settings = load_config(config, set)
    model, ledger = mass_model(settings), Ledger(settings.correlations)
    gamma = ledger.exact(model.gamma)
    for effect in body_effects(model, ledger):
        gamma *= effect.gamma
    found = IntegratedMasses(model, ledger.decompose(gamma))
    if angle is not None:
        found = replace(found, angle_deg=angle, torque_per_G=float(model.torque_per_G(angle)))
    elif model.curve:
        exponents, sensitivities = derivatives(model)
        found = replace(found, exponents=exponents, sensitivities=sensitivities)
    if picture:
        picture.save(found.plot())
    return found


@dataclass(frozen=True, repr=False, eq=False)
class IntegratedMasses(Shown):
    """What the masses do to the pendulum."""

    model: MassModel
    expected: Decomposition
    """Γ over the bodies' stated uncertainties, with the carousel at the same two angles."""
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

    @property
    def budget(self) -> pd.DataFrame:
        """What each kind of figure of the bodies adds to the uncertainty of Γ, largest first."""
        rows = [(line.name, line.u_relative, line.source) for line in self.expected.budget()]
        return pd.DataFrame(rows, columns=["name", "u_relative", "source"])

    def plot(self) -> "Figure":
        """Draw the torque against the carousel's angle, and the bodies in both positions."""
        from bigg.analysis.figures.bodies import masses_figure

        return masses_figure(self.model)

    def sheet(self) -> Sheet:
        sheet, model, expected = Sheet(), self.model, self.expected
        origin = "as configured" if model.masses.disc_inertia is None else "disc and test masses"
        rows = [
            ("Γ", f"{model.gamma:.7f}", "kg²/m, before corrections"),
            ("ccw extremum", f"{model.angle_ccw_deg:z.5f}", "degrees"),
            ("cw extremum", f"{model.angle_cw_deg:z.5f}", "degrees"),
            ("zero torque", f"{model.angle_zero_deg:z.5f}", "degrees"),
            ("inertia", f"{model.inertia_kg_m2:.8g}", f"kg m², {origin}"),
        ]
        if model.curve:
            rows.append(("numerical error", f"{model.numerical_error:.1e}", "of Γ"))
        if expected.u:
            rows.append(("expected Γ", f"{expected.value:.7f}", "kg²/m, over the uncertainties"))
            rows.append(("its uncertainty", f"{expected.u:.7f}", "kg²/m"))
        if self.angle_deg is not None:
            name = f"torque / G at {self.angle_deg:.10g}°"
            rows.append((name, f"{self.torque_per_G:z.7f}", "kg²/m"))
        sheet.table("<><", rows)
        if not model.masses.has_geometry:
            sheet.sentence(
                "These are the configured values, joined by a sinusoid. To integrate a geometry, "
                "add [[masses.source]] and [[masses.test]] tables."
            )
        if expected.u:
            sheet.heading("Uncertainty of Γ from the bodies, in ppm")
            lines = self.budget.itertuples(index=False)
            sheet.table("<><", [(name, f"{u * 1e6:.3f}", source) for name, u, source in lines])
        if self.exponents is not None and (table := self.sensitivities) is not None:
            _table(sheet, "d ln Γ / d ln x, for a whole set of bodies", self.exponents)
            heading = "Change of Γ in ppm, for 1 mg or 1 µm more on one body"
            if len(table) > _MOST_SHOWN:
                table = table.loc[table[["x", "y"]].abs().max(axis=1).nlargest(_MOST_SHOWN).index]
                heading += f", for the {_MOST_SHOWN} whose places count most"
            _table(sheet, heading, table.set_axis([f"{group} {n}" for group, n in table.index]))
        return sheet

    def _json(self) -> dict[str, Any]:
        tree: dict[str, Any] = {
            "gamma": self.model.gamma,
            "gamma_mean": self.expected.value,
            "gamma_u": self.expected.u,
            "numerical_error": self.model.numerical_error,
            "budget": self.budget.to_dict("records"),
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
            by_group = table.groupby(level=0)
            tree["sensitivities"] = {group: rows.to_dict("records") for group, rows in by_group}
        return tree


def _table(sheet: Sheet, heading: str, table: pd.DataFrame) -> None:
    sheet.heading(heading)
    rows = ([str(name), *(f"{x:+z.4f}" for x in row)] for name, row in table.iterrows())
    sheet.table("<" + ">" * len(table.columns), rows, ["", *table.columns])
