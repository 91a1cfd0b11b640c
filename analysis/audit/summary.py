"""What is printed of an audit."""

from bigg.analysis.audit.ranking import SEEN, Finding, Ranking
from bigg.core.printout import Sheet


def summarise_ranking(ranking: Ranking) -> Sheet:
    """Return the page of the effects, the largest first."""
    result, sheet = ranking.result, Sheet()
    sheet.heading(f"Effects on G, from run {result.uid[:8]}")
    if result.simulated:
        sheet.sentence("Simulated data, not a measurement.")
    if result.blinded:
        sheet.sentence("BLINDED: the couplings carry the secret factor, and their u allows for it.")

    rows = [_row(each) for each in ranking.findings if each.effect]
    value, u = ranking.total
    rows += [["in all", _ppm(value, u), "", ""]] * (len(rows) > 1)
    sheet.table("<><<", rows, ["Effect", "G too high by, ppm", "Verdict", "Test"])
    checks = [_row(each) for each in ranking.findings if not each.effect]
    sheet.table("<><<", checks, ["Check", "G changes by, ppm", "Verdict", "Test"])
    sheet.sentence(
        f"An effect is seen if it exceeds {SEEN:g} u; a limit is its size plus 2 u. Every effect "
        "is corrected for, seen or not."
        + " A check has no law, and corrects nothing."
        * bool(checks)
    )
    return sheet


def _row(finding: Finding) -> list[str]:
    verdict = "seen" if finding.is_seen else f"under {finding.limit * 1e6:.1f}"
    return [finding.name, _ppm(finding.value, finding.u), verdict, finding.test]


def _ppm(value: float, u: float) -> str:
    return f"{value * 1e6:+z.1f} ± {u * 1e6:.1f}"
