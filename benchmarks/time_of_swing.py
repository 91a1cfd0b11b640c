"""Whether the time of swing is right, and its uncertainty honest, on the example balance's twin."""

from importlib.resources import files

from targets import Targets

from bigg import forecast, load_config
from bigg.study import study, summarize

EXAMPLE = str(files("bigg") / "examples" / "time-of-swing.toml")
CAMPAIGN = {"mode": "time_of_swing", "duration": "2d"}


def main() -> None:
    targets = Targets()
    config = load_config(EXAMPLE, {"schedule.dwell": "1h"})
    quiet = load_config(EXAMPLE, {"twin.noise": 0})
    (row,) = summarize(study(quiet, **CAMPAIGN, seeds=[0], workers=1)).itertuples()
    targets.check("Error without noise, ppm", 1e6 * row.bias, -1, 1)
    for hidden_errors, first in ((False, 0), (True, 200)):
        seeds = range(first, first + 200)
        trials = study(config, **CAMPAIGN, seeds=seeds, hidden_errors=hidden_errors, workers=1)
        (row,) = summarize(trials).itertuples()
        print(f"200 seeds of two days{', with hidden errors' if hidden_errors else ''}")
        targets.check("  results", row.n, 200)
        targets.check("  mean error, ppm", 1e6 * row.bias)
        targets.check("  real scatter, ppm", 1e6 * row.scatter)
        targets.check("  stated uncertainty, ppm", 1e6 * (row.u if hidden_errors else row.u_a))
        targets.check("  truth within twice that, %", 100 * row.coverage, 92, 98)
    foreseen = forecast(**CAMPAIGN, config=config)
    targets.check("Forecast of u_a, ppm", 1e6 * foreseen.u_a_relative)
    targets.check("Forecast of u, ppm", 1e6 * foreseen.u_relative)
    targets.finish()


if __name__ == "__main__":
    main()
