"""Whether the joint fit of laws across campaigns covers the truth, on sets like NIST's.

One short campaign on the twin lends its tables. The torque differences are made here, from a truth,
from calibration errors that the campaigns of a set share, and from noise. The budget, the
background and the fit are the product's.
"""

import math
from dataclasses import replace

import numpy as np
from targets import Targets

from bigg import load_config
from bigg.analysis.analyze import Result, analyze_campaigns, contribution, reduced
from bigg.analysis.budget.decomposition import Decomposition
from bigg.analysis.budget.laws import Law
from bigg.analysis.budget.ledger import Ledger
from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.campaign import Campaign
from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import revise
from bigg.study.simulate import simulate

SETS, G, DOF = 200, 6.6743e-11, 40
PER_PASCAL, BACKGROUND_NM, UNEVEN = 2e-9, 1.5e-12, 150e-6
NOISE_NM = {"servo": 0.4e-12, "cavendish": 0.3e-12}
GAMMAS = {"copper": 467.5, "sapphire": 209.5, "empty": 0.0}
CAMPAIGNS = [  # The masses, their turn, and the pressure.
    ("copper", 0, 2e-4),
    ("copper", 120, 3e-4),
    ("copper", 240, 1e-4),
    ("sapphire", 0, 5e-4),
    ("sapphire", 0, 2e-3),
    ("empty", 0, 3e-4),
]
SHARED = {"angle_scale": 10e-6, "bridge": 6e-6, "inertia": 20e-6, "mass_integration": 5e-6}
OF_A_SET = 8e-6
LAWS = Law("masses.turn", "sinusoid"), Law("pressure_Pa", 1.0)


def campaigns(run: RunData) -> list[Campaign]:
    found = []
    for number, (masses, turn, pressure) in enumerate(CAMPAIGNS):
        settings = {f"budget.{key}.u": SHARED.get(key, 0.0) for key, _ in run.config.budget}
        settings |= {"budget.source_mass": {"id": masses, "u": OF_A_SET}, "masses.turn": turn}
        settings |= {
            "masses.gamma": GAMMAS[masses] or 1,
            "masses.sources_removed": masses == "empty",
        }
        own = replace(run, uid=str(number), metadata={"bench": "twin"})
        own = replace(own, environment=run.environment[["time_s"]].assign(pressure_Pa=pressure))
        campaign = Campaign.of(own, revise(run.config, settings=settings))
        found.append(replace(campaign, group=masses, laws=LAWS))
    return found


def fit(templates: list[Campaign], measurements: list[Measurement], seed: int) -> Result:
    random = np.random.default_rng(seed)
    error = {key: 1 + random.normal(0, u) for key, u in SHARED.items()}
    mass = {masses: 1 + random.normal(0, OF_A_SET) for masses in GAMMAS}
    gains = {
        "servo": error["bridge"] / error["angle_scale"],
        "cavendish": error["angle_scale"] / error["inertia"],
    }

    def measure(
        campaign: Campaign, correlations: tuple, background_Nm: Decomposition | None
    ) -> list:
        masses, turn, pressure = CAMPAIGNS[int(campaign.uid)]
        gamma = GAMMAS[masses] * mass[masses] * error["mass_integration"]
        gamma *= 1 + UNEVEN * math.cos(math.radians(turn - 40)) * (masses == "copper")
        true_Nm, singles = G * gamma + BACKGROUND_NM + PER_PASCAL * pressure, []
        ledger = Ledger(correlations, campaign.uid)
        for one in measurements:
            mode = one.signal.mode
            parts = {"electric_Nm": 0.0, "spring_Nm": 0.0, "u_gradients_Nm": 0.0}
            found_Nm = random.normal(true_Nm * gains[mode], NOISE_NM[mode])
            parts["electric_Nm" if mode == "servo" else "spring_Nm"] = found_Nm
            u_Nm = NOISE_NM[mode] * math.sqrt(random.chisquare(DOF) / DOF)
            signal = replace(one.signal, **parts, u_torque_Nm=u_Nm, dof=DOF)
            made = replace(one, run=campaign.read(), config=campaign.config, ledger=ledger)
            singles.append(contribution(replace(made, signal=signal), background_Nm))
        return singles

    return analyze_campaigns(templates, measure)


def main() -> None:
    config = load_config(settings=["twin.noise=0", "schedule.swings=1"])
    run = simulate(config, mode="both", duration="6h")
    templates, measurements = campaigns(run), reduced(Campaign.of(run), ())
    pulls, slopes, chi2 = [], [], []
    for seed in range(SETS):
        result = fit(templates, measurements, seed)
        (slope,) = result.laws[1].coefficients
        pulls.append((result.G.value - G) / result.G.u)
        slopes.append((slope.value - PER_PASCAL) / slope.u)
        chi2.append(result.mean.chi2 / result.mean.dof)
    targets = Targets()
    targets.check("G within 2 u, %", 100 * np.mean(np.abs(pulls) < 2), 92, 98)
    targets.check("Error of G over u, rms", np.sqrt(np.mean(np.square(pulls))), 0.85, 1.15)
    targets.check("The gas's coefficient within 2 u, %", 100 * np.mean(np.abs(slopes) < 2), 92, 98)
    targets.check("χ² between the groups over its degrees of freedom", np.mean(chi2), 0.8, 1.25)
    targets.check("u in the last set, ppm", 1e6 * result.G.u / G)
    targets.check("Its statistical part, ppm", 1e6 * result.G.u_a / G)
    targets.finish()


if __name__ == "__main__":
    main()
