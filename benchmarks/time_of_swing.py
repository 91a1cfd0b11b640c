"""Whether the time of swing states an honest uncertainty, on the example balance's twin."""

from importlib.resources import files

from targets import Targets

from bigg import load_config
from bigg.analysis.forecast.uncertainty import forecast
from bigg.study import study, summarize

EXAMPLE = str(files("bigg") / "examples" / "time-of-swing.toml")
MODE = "time_of_swing"


def main() -> None:
    targets = Targets()
    noisy = load_config(EXAMPLE, {"schedule.dwell": "30min"})
    quiet = load_config(EXAMPLE, {"schedule.dwell": "30min", "twin.noise": 0})
    targets.check("Forecast of u_a, ppm", 1e6 * forecast(noisy, MODE, 72000).u_a_relative)
    for title, config, duration, count, hidden_errors in (
        ("20 h with noise", noisy, "20h", 200, False),
        ("4 h without noise, with hidden errors", quiet, "4h", 100, True),
    ):
        trials = study(
            config, mode=MODE, duration=duration, seeds=range(count), hidden_errors=hidden_errors
        )
        (row,) = summarize(trials).itertuples()
        print(f"{count} seeds of {title}")
        targets.check("  results", row.n, count)
        targets.check("  mean error, ppm", 1e6 * row.bias)
        targets.check("  real scatter, ppm", 1e6 * row.scatter)
        targets.check("  stated uncertainty, ppm", 1e6 * (row.u if hidden_errors else row.u_a))
        targets.check("  truth within twice that, %", 100 * row.coverage, 92, 98)
    targets.finish()


if __name__ == "__main__":
    main()
