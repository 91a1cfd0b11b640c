"""Whether the stated uncertainties match the real errors, over many seeds of the twin."""

from importlib.resources import files

from targets import Targets

from bigg import load_config
from bigg.study import study, summarize

PAPER_NM = {"servo": 3.5e-12, "cavendish": 3.1e-12}


def main() -> None:
    targets = Targets()
    for mode, published_Nm in PAPER_NM.items():
        (row,) = summarize(study(mode=mode, duration="1d", seeds=range(100))).itertuples()
        print(f"{mode}, 100 seeds of one day")
        targets.check("  results", row.n, 100)
        targets.check("  mean of (G − truth) / u_a", row.pull_mean, -0.25, 0.25)
        targets.check("  its standard deviation", row.pull_sd, 0.8, 1.2)
        bounds = 0.9e12 * published_Nm, 1.1e12 * published_Nm
        targets.check("  scatter of the differences, pN m", 1e12 * row.sd_Nm, *bounds)

    # Every correction is on, so that the twin has every effect too.
    corrections = load_config().corrections.model_dump()
    config = load_config(
        str(files("bigg") / "examples" / "nist-copper.toml"),
        {f"corrections.{name}.enabled": True for name in corrections},
    )
    for title, own in (("default budget", None), ("geometry and all corrections", config)):
        for mode in PAPER_NM:
            trials = study(own, mode=mode, duration="1d", seeds=range(200), hidden_errors=True)
            (row,) = summarize(trials, hidden_errors=True).itertuples()
            print(f"{mode}, 200 seeds of one day with hidden errors, {title}")
            targets.check("  results", row.n, 200)
            targets.check("  u, ppm", 1e6 * row.u)
            targets.check("  real scatter, ppm", 1e6 * row.scatter)
            targets.check("  truth within 2u, %", 100 * row.coverage, 92, 98)
    targets.finish()


if __name__ == "__main__":
    main()
