"""What is printed of a result."""

import math
from collections.abc import Mapping
from datetime import datetime

from bigg.analysis.budget.decomposition import side_by_side
from bigg.analysis.reduction.signal import Coupling, Estimate
from bigg.analysis.result import agreement
from bigg.analysis.result.agreement import Row
from bigg.analysis.result.values import ResultValues
from bigg.core.methods import BOTH, METHODS
from bigg.core.printout import Sheet, concise
from bigg.core.text import printable
from bigg.core.times import DAY_S, clock_text

_G_UNIT = "× 10⁻¹¹ m³ kg⁻¹ s⁻²"
_METHODS = {name: f"{each.title} mode" for name, each in METHODS.items()} | {BOTH: "both modes"}
_MOST_EXCLUSIONS = 12


def summarise(result: ResultValues, for_report: bool = False) -> Sheet:
    """Return a result's page; `for_report`, without what a report has in other sections."""
    is_ranked = for_report and result.G is not None and not result.campaigns
    campaigns: list[tuple[ResultValues, str]] = [(x, f" of {x.uid[:8]}") for x in result.campaigns]
    campaigns = campaigns or [(result, "")]
    detailed = [] if for_report and result.campaigns else campaigns
    sheet = main_figures(result, with_parts=True, with_switches=not is_ranked)
    for campaign, of in detailed:
        _corrections(sheet, campaign, of)
    _budget(sheet, result)
    for campaign, of in [] if for_report else campaigns:
        _exclusions(sheet, campaign, of)
    for campaign, of in detailed:
        rows = [[each.key, *each.texts()] for each in campaign.changed_settings]
        sheet.table("<<<", rows, [f"Changed settings{of}", "Recorded", "Used"])
    return sheet


def main_figures(
    result: ResultValues, with_parts: bool = False, with_switches: bool = True
) -> Sheet:
    """Return the top of that page. `with_parts` lists the campaigns, and their correlations."""
    sheet = Sheet()
    subject = f"{len(result.uids)} campaigns" if result.campaigns else f"Run {result.uid[:8]}"
    is_stiffness = result.mode in METHODS and METHODS[result.mode].senses_stiffness
    config = None if is_stiffness else result.config
    estimator = f", {config.analysis.estimator} estimator" if config else ""
    if title := (result.recipe or {}).get("title"):
        sheet.heading(printable(title))
    sheet.heading(f"{subject}, {_METHODS[result.mode]}{estimator}")
    if is_stiffness:
        sheet.sentence("ΔN is I Δω² for a twist of one radian, and Γ is ΔK, near less far.")
    if result.simulated:
        sheet.sentence("Simulated data, not a measurement of G.")
    if result.blinded:
        sheet.sentence("BLINDED: G and the torques carry a secret factor within ±1000 ppm.")
    elif result.unblinded_utc:
        unblinded_s = datetime.fromisoformat(result.unblinded_utc).timestamp()
        sheet.sentence(f"Unblinded at {clock_text(unblinded_s)}.")

    disagrees = result.mean is not None and result.mean.disagrees
    if result.mean and disagrees:
        sheet.sentence(agreement.disagreement(result.mean))
        sheet.table("<<<", _consensus(result))
    if result.campaigns and with_parts:
        _campaigns(sheet, result)
    _groups(sheet, result)
    for mode, method in result.methods.items():
        sheet.heading(_METHODS[mode].capitalize())
        sheet.table("<<<", _figures(method))
    if result.methods:
        sheet.heading("Combination")
    sheet.table("<<<", _figures(result) + ([] if disagrees else _consensus(result)))
    if result.dark:
        sheet.sentence(f"G is the least-squares mean. {agreement.prior_sentence(result.dark)}")
    if result.campaigns and with_parts and (between := result.correlations):
        agreement.add_matrix(sheet, between.results, between.matrix)
    if result.G is None:
        sheet.sentence("The source masses were removed, so this ΔN is the background.")
        sheet.advice(
            "Analyse it together with the other campaigns, or enter it as "
            "corrections.background.torque."
        )
    _laws(sheet, result)
    _couplings(sheet, result)
    if with_switches:
        _switches(sheet, result)
    return sheet


def corrected_for(result: ResultValues) -> str:
    """Return a sentence that names all for which G is corrected."""
    names = [
        *dict.fromkeys(line.name for single in result.singles for line in single.corrections),
        *(f"the coupling to {name}" for name, fitted in result.couplings.items() if fitted.u >= 0),
        *(f"the law of {law.name}" for law in result.laws),
    ]
    return f"G is corrected for {', '.join(names)}." if names else "The budget lists no correction."


def _ppm(relative: float) -> str:
    return f"{relative * 1e6:.1f}"


def _figures(result: ResultValues) -> list[Row]:
    rows: list[Row] = []
    if (torque := result.torque_difference) and not (result.methods and result.G):
        scatter = f", scatter {torque.sd * 1e12:#.3g} pN m" if math.isfinite(torque.sd) else ""
        text = f"{concise(torque.value, torque.u, 1e-9)} nN m"
        note = f"{torque.n} difference{'s' * (torque.n != 1)}{scatter}"
        if any(signal.is_whole_record for signal in result.signals.values()):
            dumbbell = result.config and result.config.dumbbell
            is_per_kg = bool(dumbbell and dumbbell.is_given and not dumbbell.test_mass)
            note = "one fit to the whole record" + "; like Γ, for small spheres of 1 kg" * is_per_kg
        rows.append(("ΔN", text, note))
    for signal in () if result.methods else result.signals.values():
        for name, k in signal.gradients.items():
            rows.append((name, f"{concise(k.value, k.u, 1e-12)} pF/rad", ""))
        if f := signal.frequency_Hz:
            rows.append(("f0", f"{concise(f.value, f.u, 1e-3)} mHz", f"period {1 / f.value:.4f} s"))
        if q := result.pendulum.get("Q"):
            rows.append(("Q", concise(q.value, q.u), ""))
        if zero := result.pendulum.get("zero"):
            drift = result.pendulum["drift"]
            note = f"drift {concise(drift.value, drift.u, 1e-9 / DAY_S)} nrad/d"
            rows.append(("zero", f"{concise(zero.value, zero.u, 1e-6)} µrad", note))
    if result.background and (torque := result.background.torque_difference):
        rows.append(("background", f"{concise(torque.value, torque.u, 1e-12)} pN m", "subtracted"))
    if gamma := result.gamma:
        rows.append(("Γ", f"{concise(gamma.value, gamma.u)} kg²/m", ""))
    if G := result.G:
        size = abs(G.value)
        if apart := result.difference:
            text = f"{concise(apart.value, apart.u, size * 1e-6)} ppm"
            name = " − ".join(METHODS[mode].title for mode in list(result.methods)[:2])
            rows.append((name, text, f"correlation {apart.correlation:+.2f}"))
        note = f"u {_ppm(G.u / size)} ppm, u_a {_ppm(G.u_a / size)} ppm"
        rows.append(("G", f"{concise(G.value, G.u, 1e-11)} {_G_UNIT}", note))
    if (mean := result.mean) and mean.dof:
        rows.append(agreement.chi2_row(mean))
    return rows


def _consensus(result: ResultValues) -> list[Row]:
    return agreement.consensus_rows(result.dark, 1e-11, " × 10⁻¹¹") if result.dark else []


def _groups(sheet: Sheet, result: ResultValues) -> None:
    rows = [
        [
            name,
            str(len(each.uids)),
            concise(each.G.value, each.G.u, 1e-11),
            _ppm(each.G.u / abs(each.G.value)),
            f"{each.mean.birge_ratio:.2f}" if each.mean and each.mean.dof else "",
        ]
        for name, each in result.groups.items()
        if each.G
    ]
    sheet.table("<><>>", rows, ["Group", "Runs", "G × 10¹¹", "u, ppm", "Birge ratio"])


def _campaigns(sheet: Sheet, result: ResultValues) -> None:
    assert result.mean is not None
    rows = []
    for single, weight in zip(result.singles, result.mean.weights, strict=True):
        torque, G = single.torque_difference, single.G
        assert torque is not None
        figures = [concise(G.value, G.u, 1e-11), _ppm(G.u_a / abs(G.value))] if G else ["", ""]
        torque_text = concise(torque.value, torque.u, 1e-9)
        rows.append([single.uid[:8], single.mode, torque_text, *figures, f"{weight:.3f}"])
    sheet.table("<<<<>>", rows, ["Run", "Mode", "ΔN, nN m", "G × 10¹¹", "u_a, ppm", "Weight"])


def _laws(sheet: Sheet, result: ResultValues) -> None:
    rows = []
    for fitted in result.laws:
        scale, unit = (1.0, "N m in ΔN") if fitted.law.is_torque else (1e6, "ppm in G")
        for term, x in zip(fitted.law.term_names, fitted.coefficients, strict=True):
            figure = f"{x.value * scale:+.4g} ± {x.u * scale:.2g}" if x.u >= 0 else "unknown"
            rows.append([fitted.name, term, figure, unit])
    sheet.table("<<><", rows, ["Law", "Term", "Error for one unit", ""])
    if rows:
        sheet.sentence("These errors are taken out of G, but not out of the single runs.")


def _couplings(sheet: Sheet, result: ResultValues) -> None:
    def figure(x: Coupling | Estimate | None) -> str:
        return "" if x is None else f"{x.value:.4g} ± {x.u:.2g}" if x.u >= 0 else "unknown"

    rows = [
        [name, figure(torque), figure(result.gradient_couplings.get(name))]
        for name, torque in result.couplings.items()
    ]
    gradients = "Gradients, relative" if result.gradient_couplings else ""
    sheet.table("<>>", rows, ["Coupling to one unit of", "Torque, N m", gradients])


def _switches(sheet: Sheet, result: ResultValues) -> None:
    rows = [
        [
            key,
            *(f"{value:g}" for value in each.switch.values),
            f"{each.value * 1e6:+z.1f} ± {_ppm(each.u)}" if each.u >= 0 else "unknown",
            "significant" * each.is_significant,
        ]
        for key, each in result.switches.items()
    ]
    sheet.table("<>>><", rows, ["Switch", "A", "B", "G at B less G at A, ppm", ""])


def _corrections(sheet: Sheet, campaign: ResultValues, of: str) -> None:
    methods: Mapping[str, ResultValues] = campaign.methods or {campaign.mode: campaign}
    columns = [{line.name: line for line in each.corrections} for each in methods.values()]
    rows = []
    for name in dict.fromkeys(name for column in columns for name in column):
        lines = (column.get(name) for column in columns)
        cells = (f"{x.relative * 1e6:+z.1f} ± {_ppm(x.u_relative)}" if x else "" for x in lines)
        rows.append([name, *cells])
    sheet.table("<" + ">" * len(methods), rows, [f"Corrections to G{of}, ppm", *methods])


def _budget(sheet: Sheet, result: ResultValues) -> None:
    if result.G is None:
        return
    results: dict[str, ResultValues] = dict(result.methods)
    results["mean" if result.methods else "ppm"] = result
    lines, columns = side_by_side([each.budget for each in results.values()])
    rows, small = [], []
    for name, line in lines.items():
        if max(column.get(name, 0.0) for column in columns) < 0.05e-6:
            small.append(name)
        else:
            cells = (_ppm(column[name]) if name in column else "" for column in columns)
            rows.append([name, *cells, line.source])
    if small:
        rest = (math.hypot(*(column.get(name, 0.0) for name in small)) for column in columns)
        rows.append([f"{len(small)} smaller", *map(_ppm, rest), "listed in the JSON"])
    rows.append(["combined", *(_ppm(math.hypot(*column.values())) for column in columns), ""])
    title = "Uncertainty of G" + ", ppm" * bool(result.methods)
    sheet.table("<" + ">" * len(results) + "<", rows, [title, *results, "Source"])
    if any(line.placeholder for line in lines.values()):
        sheet.advice("Replace each placeholder with your laboratory's own figure.")


def _exclusions(sheet: Sheet, campaign: ResultValues, of: str) -> None:
    by_reason: dict[tuple[str, str], list[str]] = {}
    for each in campaign.exclusions:
        by_reason.setdefault((each.kind, each.reason), []).append(str(each.number))
    rows = [
        [f"{kind}{'s' * (len(numbers) > 1)} {', '.join(numbers)}", reason]
        for (kind, reason), numbers in by_reason.items()
    ]
    if (more := len(rows) - _MOST_EXCLUSIONS) > 1:
        rows[_MOST_EXCLUSIONS:] = [[f"{more} more", "listed in the JSON"]]
    sheet.table("<<", rows, [f"Left out{of}", "Reason"])
