"""How fast measured bodies are integrated, and whether their uncertainties cover the truth."""

import math
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from targets import Targets

import bigg
from bigg.analysis.physics.masses import mass_model
from bigg.analysis.physics.stated_errors import drawn
from bigg.core.solids import Solid
from bigg.study.simulate import simulate

sys.path.append(str(Path(__file__).parents[1] / "tests/analysis/physics"))
import plain_quadrature

DRAWS = 1000
QUIET = {"twin.noise": 0, "schedule.swings": 1, "schedule.dwell": 1200, "schedule.settle": 780}
Bodies = dict[str, Any]


def cylinders(rng: np.random.Generator) -> Bodies:
    """Return the BIPM balance's eight, tilted by about 0.4° and uneven by 0.3 % in a metre."""

    def ring(pitch_m: float, **shape: float) -> list[Bodies]:
        places = pitch_m * np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])
        return [
            shape
            | dict(zip("xyz", rng.normal(place, 1e-4).tolist(), strict=True))
            | {"rotation": rng.normal(0, 0.4, 3).tolist()}
            | {"density_gradient": rng.normal(0, 0.003, 3).tolist()}
            for place in places
        ]

    return {
        "disc_inertia": 0,
        "source": ring(0.214, mass=11.2, radius=0.059, height=0.115),
        "test": ring(0.12, mass=1.15, radius=0.0275, height=0.055, bore=0.0025),
    }


def with_disc(count: int, rng: np.random.Generator) -> Bodies:
    """Add a disc under them: a plate, twelve sectors of a rim, and small holes and blocks."""
    masses, metal = cylinders(rng), {"density": 2700.0, "x": 0.0, "y": 0.0, "z": -0.034}
    plate = metal | {"radius": 0.13, "height": 0.01, "rotation": [0.01, 0.02, 0.0]}
    rim = metal | {"shape": "sector", "radius": 0.1475, "bore": 0.13, "height": 0.01, "arc": 30.0}
    masses["test"] += [plate, *(rim | {"rotation": [0.0, 0.0, 30.0 * n]} for n in range(12))]
    size_m = 0.004 * math.sqrt(300 / count)
    for n in range(count - 13):
        place = 0.125 * math.sqrt(rng.random()) * np.exp(2j * math.pi * rng.random())
        part = metal | {"x": place.real, "y": place.imag, "rotation": rng.normal(0, 1, 3).tolist()}
        hole = {"density": -2700.0, "radius": size_m, "height": 0.009}
        block = {"shape": "box", "size": [2 * size_m, size_m, 0.004], "z": -0.0415}
        masses["test"].append(part | (hole if n % 2 else block))
    return masses


def uncertain(masses: Bodies, u: Callable[[str, str], float]) -> Bodies:
    """Give each figure the uncertainty that `u` names for its group and key."""

    def stated(group: str, key: str, entry: Any) -> Any:
        if isinstance(entry, list):
            return [stated(group, key, x) for x in entry]
        return (
            entry if key == "shape" or not u(group, key) else {"value": entry, "u": u(group, key)}
        )

    return masses | {
        group: [{key: stated(group, key, x) for key, x in body.items()} for body in masses[group]]
        for group in ("source", "test")
    }


def as_measured(group: str, key: str) -> float:
    return {"mass": 1e-6, "density": 1.0, "rotation": 0.01, "density_gradient": 2e-4}.get(key, 2e-6)


def timed(work: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    """Return the result and the CPU time of all threads, which a busy machine hardly changes."""
    start_s = time.process_time()
    return work(*arguments, **keywords), time.process_time() - start_s


def speed(targets: Targets) -> None:
    rng = np.random.default_rng(1)
    bigg.masses(set={"masses": cylinders(rng)})  # Compiles.
    masses = with_disc(300, rng)
    found, once_s = timed(bigg.masses, set={"masses": masses})
    targets.check("300 bodies: CPU time, s", once_s, high=10)
    targets.check("  numerical error, ppm", found.model.numerical_error * 1e6, high=0.01)
    peak_GB = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    targets.check("  peak memory, GB", peak_GB, high=1)
    _, spent_s = timed(bigg.masses, set={"masses": uncertain(with_disc(300, rng), as_measured)})
    targets.check("  with an uncertainty on every figure: CPU time, s", spent_s, high=60)
    _, spent_s = timed(bigg.masses, set={"masses": with_disc(3000, rng)})
    targets.check("3000 bodies: times as long", spent_s / once_s, high=15)

    # On the eight alone, since the disc would take the plain sum an hour.
    masses = cylinders(rng)
    model = mass_model(bigg.load_config(settings={"masses": masses}))
    torque, spent_s = timed(model.torque_per_G, 18.8)
    for n in range(8, 20):
        bodies = masses["source"], masses["test"]
        plain, plain_s = timed(plain_quadrature.torque_per_G, *bodies, 18.8, n, (n * 3 + 4) // 5)
        if abs(plain / torque - 1) < 1e-8:
            break
    targets.check("One torque: difference from the plain sum", abs(plain / torque - 1), high=1e-8)
    targets.check("  times as fast", plain_s / spent_s, 20)


CASES: dict[str, tuple[int, Callable[[str, str], float]]] = {
    "as measured": (4, as_measured),
    "z to 1 mm": (4, lambda group, key: 1e-3 * (key == "z")),
    "tilts to 2°": (4, lambda group, key: 2.0 * (key == "rotation")),
    "one pair's z": (1, lambda group, key: 1e-3 * (key == "z")),
}
"""How many sources and test masses, and their uncertainties. Only the first is of first order."""


def redrawn(masses: Bodies, rng: np.random.Generator) -> Bodies:
    """Return the tables with a draw for each figure, without the product's help."""

    def draw(entry: Any) -> Any:
        if isinstance(entry, list):
            return list(map(draw, entry))
        if isinstance(entry, dict) and "u" in entry:
            return rng.normal(entry["value"], entry["u"])
        return {key: draw(x) for key, x in entry.items()} if isinstance(entry, dict) else entry

    return draw(masses)


def coverage(targets: Targets, name: str, seed: int) -> None:
    """One quiet twin gives the result for the stated bodies. For drawn ones, its torque scales as
    their Γ, and its deflection as Γ over their inertia. Whole twins check that.
    """
    rng = np.random.default_rng(seed)
    count, u = CASES[name]
    disc_kg_m2 = 0.0755 - 0.017 * count  # So that the default gains suit.
    masses = cylinders(rng) | {"disc_inertia": disc_kg_m2}
    masses |= {group: masses[group][:count] for group in ("source", "test")}
    for body in (*masses["source"], *masses["test"]):  # Level and upright, so no first order acts.
        body |= {"z": 0.0, "rotation": [0.0] * 3, "density_gradient": [0.0] * 3}
    stated = uncertain(masses, u)
    exact = {f"budget.{key}.u": 0.0 for key, _ in bigg.load_config().budget}
    config = bigg.load_config(settings=QUIET | exact | {"masses": stated})
    model, result = mass_model(config), bigg.analyze(simulate(config, mode="both", duration="3.4h"))

    def gamma_and_inertia(bodies: Bodies, orders: tuple[int, int] = (6, 4)) -> np.ndarray:
        pair = bodies["source"], bodies["test"]
        angles_deg = model.angle_ccw_deg, model.angle_cw_deg
        ccw, cw = (plain_quadrature.torque_per_G(*pair, angle, *orders) for angle in angles_deg)
        return np.array([ccw - cw, disc_kg_m2 + plain_quadrature.inertia_kg_m2(bodies["test"], 4)])

    draws = np.array([gamma_and_inertia(redrawn(stated, rng)) for _ in range(DRAWS)])
    gamma, inertia = (draws / gamma_and_inertia(masses)).T
    for mode, factor in (("servo", gamma), ("cavendish", gamma / inertia)):
        G = result.methods[mode].G
        is_within = abs(G.value * factor - config.twin.G) < 2 * u_of_bodies(G)
        label = f"{name}, {mode}, u = {u_of_bodies(G) / G.value * 1e6:.0f} ppm: within 2u, %"
        targets.check(label, 100 * is_within.mean(), 92, 98)

    twin = bigg.load_config(config, {"twin.bodies_seed": seed})
    whole = bigg.analyze(simulate(twin, mode="both", duration="3.4h"))
    true = drawn(model, np.random.default_rng(seed))
    gamma, inertia = gamma_and_inertia(_tables(true), (12, 7)) / gamma_and_inertia(masses, (12, 7))
    for mode, factor in (("servo", gamma), ("cavendish", gamma / inertia)):
        G = result.methods[mode].G
        miss = (whole.methods[mode].G.value - G.value * factor) / u_of_bodies(G)
        targets.check(f"  a whole twin less the scaled one, {mode}, over u", abs(miss), high=0.05)


def u_of_bodies(G: Any) -> float:
    """Leave out the statistical part, which allows for noise that the quiet twin does not have."""
    return math.sqrt(G.u**2 - G.u_a**2)


def _tables(solids: dict[str, tuple[Solid, ...]]) -> Bodies:
    def table(solid: Solid) -> Bodies:
        rotation = [solid.rotation_x, solid.rotation_y, solid.rotation_z]
        vectors = {"rotation": rotation, "density_gradient": solid.gradient_per_m}
        return solid._asdict() | vectors | {"shape": "cylinder"}

    return {group: list(map(table, solids[group])) for group in solids}


def main() -> None:
    targets = Targets()
    if "coverage" not in sys.argv:
        speed(targets)
    if "speed" not in sys.argv:
        for seed, name in enumerate(CASES, 11):
            coverage(targets, name, seed)
    targets.finish()


if __name__ == "__main__":
    main()
