"""`analyze`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bigg.analysis.analyze import analyze_campaigns
from bigg.analysis.result.result import Result
from bigg.core.config import Settings, Stated
from bigg.recipes.campaigns import campaigns_of
from bigg.recipes.provenance import documented, with_recipe


def analyze(
    runs: Any = "latest",
    config: Stated | Sequence[Stated] = None,
    estimator: str | None = None,
    *,
    set: Settings = None,
    store: Any = None,
    exclude: Any = None,
    against: str | Sequence[str] | None = None,
    law: Settings = None,
    refit: bool = False,
    out: str | Path | None = None,
    force: bool = False,
) -> Result:
    """Return G with its budget and its doubts, from one campaign or from several combined.

    Parameters
    ----------
    runs
        A uid or its prefix, a scan id, "latest", an exchange folder, a header such as `db[-1]`,
        or what `load_run` returned; or a list of those. Or else one recipe, or one archive.
        Campaigns without source masses, given with others, are their background.
    config, set
        A TOML file or what `load_config` returned, and then single keys. They change only the keys
        that they state, in what each campaign recorded. `config` may be a list, one for each.
    estimator
        "mean" or "balance", in place of the configured one.
    store
        A folder or a URL. Default: $BIGG_STORE, or else ./bigg-data.
    exclude
        More dwells to leave out, counted from 1, such as `[3]` or "3,17-20".
    against
        Channels to which the torque is fitted too.
    law
        How G's error goes with each switch, or with each setting or channel that differs between
        the campaigns, such as `{"pressure_Pa": 1, "masses.turn": "sinusoid"}`.
    refit
        Fit the stored voltmeter bursts again.
    out, force
        A folder in which to save the result, as `Result.save` does.

    Examples
    --------
    >>> from bigg.study.simulate import simulate
    >>> result = analyze(simulate(mode="cavendish", duration="4h"), exclude=[1])
    >>> f"{result.G.value:.1e} m³ kg⁻¹ s⁻²"
    '6.7e-11 m³ kg⁻¹ s⁻²'
    >>> result.tables["exclusions"]["number"].tolist()
    [1]
    """
    choices: dict[str, Any] = {"exclude": exclude, "against": against, "law": law, "refit": refit}
    campaigns = campaigns_of(
        runs, config=config, set=set, store=store, estimator=estimator, **choices
    )
    if not (out or campaigns[0].is_from_recipe):
        return with_recipe(analyze_campaigns(campaigns), campaigns)
    result = documented(campaigns)
    if out:
        result.save(out, force=force)
    return result
