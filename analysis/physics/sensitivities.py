"""How Γ and the moment of inertia depend on the geometry."""

from dataclasses import dataclass
from functools import lru_cache

from bigg.analysis.physics.masses import MassModel, integrate_gamma
from bigg.core.config.masses import Cylinder

GROUPS = ("source", "test")
SCALINGS = {
    "mass": ("mass",),
    "pitch": ("x", "y"),
    "radius": ("radius",),
    "height": ("height",),
    "bore": ("bore",),
    "z": ("z",),
}
_STEP = 1e-4


@dataclass(frozen=True)
class Exponents:
    """d ln Γ / d ln x and the shares of the inertia. The defaults are the BIPM balance's."""

    source_pitch: float = -5.247
    test_pitch: float = 4.445
    source_size: float = -0.184
    """Of all of a cylinder's dimensions together, at constant mass."""
    test_size: float = -0.014
    disc_share: float = 0.0987
    pitch_share: float = 0.8781
    """Σ m R² of the test masses."""

    @property
    def size_share(self) -> float:
        """The test masses about their own axes."""
        return 1 - self.disc_share - self.pitch_share


@lru_cache(maxsize=64)
def exponents(model: MassModel) -> Exponents:
    """Return those of the geometry; without one, those of the BIPM balance."""
    if not model.masses.has_geometry:
        return Exponents()
    size = ("radius", "height", "bore")
    tests, inertia = model.masses.test, model.inertia_kg_m2
    pitch_share = sum(c.mass * (c.x**2 + c.y**2) for c in tests) / inertia
    size_share = sum(c.mass * c.gyration_m2 for c in tests) / inertia
    return Exponents(
        source_pitch=exponent(model, "source", SCALINGS["pitch"]),
        test_pitch=exponent(model, "test", SCALINGS["pitch"]),
        source_size=exponent(model, "source", size),
        test_size=exponent(model, "test", size),
        disc_share=1 - pitch_share - size_share,
        pitch_share=pitch_share,
    )


def exponent(model: MassModel, group: str, keys: tuple[str, ...]) -> float:
    """Return d ln Γ / d ln x, when `keys` of all the cylinders in `group` scale together."""

    def scaled(factor: float) -> float:
        cylinders = [
            body.model_copy(update={key: getattr(body, key) * factor for key in keys})
            for body in getattr(model.masses, group)
        ]
        return _gamma(model, group, *cylinders)

    return (scaled(1 + _STEP) - scaled(1 - _STEP)) / (2 * _STEP * model.gamma)


def derivatives(model: MassModel, group: str, cylinder: Cylinder) -> dict[str, float]:
    """Return d ln Γ / dx for each key of one cylinder in `group`, per kg or per m."""

    def derivative(key: str) -> float:
        step = _STEP * (cylinder.mass if key == "mass" else cylinder.radius - cylinder.bore)
        low, high = (
            _gamma(model, group, cylinder.model_copy(update={key: getattr(cylinder, key) + by}))
            for by in (-step, step)
        )
        return (high - low) / (2 * step * model.gamma)

    return {key: derivative(key) for key in Cylinder.model_fields if key != "shape"}


def _gamma(model: MassModel, group: str, *cylinders: Cylinder) -> float:
    # The extrema move too, but that changes Γ only in second order.
    masses = model.masses.model_copy(update={group: cylinders})
    return integrate_gamma(masses, model.angle_ccw_deg, model.angle_cw_deg)
