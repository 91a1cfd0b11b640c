"""A colleague gets each doubt, and none of the operator's advice."""

from types import SimpleNamespace

import pytest

from bigg.analysis.audit.ranking import Finding, Ranking
from bigg.analysis.report.systematics import ranking_html
from bigg.analysis.report.wording import for_colleague


@pytest.mark.parametrize(
    ("doubt", "advice"),
    [
        ("The log holds 1 fault (dac: 1). What they spoilt is left out", "; `bigg report` lists"),
        ("The cuts keep the majority, which may be spoilt as well", "; look at `bigg report`"),
        ("They scatter 9 times as much", ". Look for a jolt; if it is always so, set [noise]"),
        ("alpha_rad is 3.1, far from in phase", ". If it is in degrees, name the column alpha_deg"),
        ("It jumps. If a voltmeter changed, and not the drive, G is off", "; check their ranges"),
        ("Its coupling is unknown", ". To measure it, modulate it by a pattern: `bigg run --vary`"),
        ("Certificate B-17 expired; it is used all the same", ". Calibrate bridge again"),
        ("It is marked bad: 'door; check it. Use cavendish'", " (`bigg note --good` undoes that)"),
        ("There is no usable UTC to check the host's clock; budget.timing must cover it", ""),
        ("A factor of 2 suggests one position; or an angle in degrees", ""),
        ("If it failed, the coupling is wrong", ": see its plot in `bigg report`, and exclude it"),
        ("If it did, these figures mean nothing", "; damp it until it clears them"),
        ("A period of 9 s fits almost as well", "; record more often, and without gaps"),
        ("That is taken for a reversal", "; if the masses stayed, say so with --reversals"),
        ("Both are applied", "; write all its certificates in one of the two forms"),
        ("Leaving out the outliers moved ΔN", ". Make sure in `bigg report` that they are good"),
    ],
)
def test_the_doubt_stays_and_the_advice_goes(doubt, advice):
    assert for_colleague(f"{doubt}{advice}.") == f"{doubt}."


def test_a_doubt_after_advice_stays():
    said = "The cavendish ΔN is negative; check its sign. G may be off."
    assert for_colleague(said) == "The Cavendish ΔN is negative. G may be off."


def test_the_ranking_does_not_claim_to_have_corrected_the_result():
    result = SimpleNamespace(uid="abc", simulated=False, blinded=False)
    html = ranking_html(Ranking(result, (Finding("bias", 1e-4, 2e-4, "switched", None),), ()))
    assert "corrected for" not in html and "changes neither G nor" in html
