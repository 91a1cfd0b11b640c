import json
from collections import defaultdict
from dataclasses import replace

import pytest

from bigg.analysis.analyze import analyze
from bigg.analysis.budget.blinding import (
    Envelope,
    adopt_opened,
    copy_if_opened,
    envelope_of,
    seal,
    unblind,
)
from bigg.analysis.exchange.write import with_config
from bigg.core.config import load_config, revise
from bigg.core.errors import InputError
from bigg.core.streams import FORMAT_VERSION

BLIND = {"blinding.enabled": True}
OLD_FACTOR = 1.0000381089351043  # What the release of format 2 makes of a secret of zeros.
LAB = BLIND | {"blinding.envelope": "lab"}


@pytest.fixture
def blind(campaign):
    """Return a maker of blind runs, each sealed as the next one of its store."""
    stores = defaultdict(list)

    def make(store="/data", settings=(), bench="twin", **torques_Nm):
        run = campaign(BLIND | dict(settings), bench=bench, **torques_Nm)
        sealed = seal(run.config.model_copy(update={"bench": bench}), store, stores[store])
        run = replace(run, config=run.config.model_copy(update={"blinding": sealed.blinding}))
        stores[store].append(start_of(run, FORMAT_VERSION))
        return run

    return make


def start_of(run, version):
    settings = {"bench": run.metadata["bench"], "config": run.config.recorded()}
    return {"uid": run.uid, "format_version": version} | settings


def test_factors_fill_the_span_of_1000_ppm():
    factors = [Envelope("a", f"{n:032x}", None, "").factor for n in range(500)]
    assert 0.999 <= min(factors) < 0.99905
    assert 1.00095 < max(factors) <= 1.001


def test_g_and_every_torque_carry_one_factor_until_unblinded(blind):
    run = blind(servo=31.172e-9, cavendish=31.173e-9)
    factor, hidden = envelope_of(run).factor, analyze(run)
    assert factor != 1
    assert envelope_of({"uid": "any", "config": run.config.recorded()}).factor == factor
    assert hidden.blinded
    assert "BLINDED" in repr(hidden)

    opened = unblind(envelope_of(run))
    shown = analyze(run)
    assert (shown.blinded, shown.unblinded_utc) == (False, opened.opened_utc)
    assert envelope_of(run).factor == 1
    assert shown.methods["servo"].torque_difference.value == 31.172e-9

    def figures(result):
        free, signal = result.methods["cavendish"], result.signals["servo"]
        return [
            *(result.methods["servo"].G.value, free.G.value),
            *(free.torque_difference.value, free.torque_difference.sd, signal.value_Nm),
            *signal.dwells["torque_Nm"],
            *signal.differences["difference_Nm"],
        ]

    for before, after in zip(figures(hidden), figures(shown), strict=True):
        assert before / after == pytest.approx(factor, abs=1e-9)


def test_the_secret_is_in_neither_the_run_nor_the_result(blind):
    run = blind()
    secret = envelope_of(run).secret
    assert secret not in json.dumps([run.config.recorded(), analyze(run).to_json()])
    assert secret not in repr(envelope_of(run))


def test_no_setting_lifts_or_swaps_the_blinding(blind):
    run, other = blind(), blind("/elsewhere")
    unblind(envelope_of(other))
    for settings in ({"blinding.enabled": False}, {"blinding.envelope": envelope_of(other).name}):
        result = analyze(run, revise(run.config, settings=settings))
        assert result.blinded
        assert result.G == analyze(run).G


@pytest.mark.parametrize("content", [None, "", "[]", '{"name": "a"}'])
def test_a_missing_or_damaged_secret_gives_no_number(blind, envelopes, content):
    run = blind()
    file = envelopes / f"{run.config.blinding.envelope}.json"
    file.unlink() if content is None else file.write_text(content)
    with pytest.raises(InputError, match=r"blind, and its secret .* is (missing|unreadable)"):
        analyze(run)


def test_a_stores_campaigns_share_a_secret_until_it_is_opened(blind, campaign):
    first, second, elsewhere = blind(), blind(), blind("/elsewhere")
    assert envelope_of(first).factor == envelope_of(second).factor != envelope_of(elsewhere).factor
    assert analyze([first, second]).blinded
    for stranger in (elsewhere, campaign()):
        with pytest.raises(InputError, match="not all blinded by the same secret"):
            analyze([first, stranger])
    old = envelope_of(first).factor
    unblind(envelope_of(first))
    assert envelope_of(blind()).factor not in (1, old)
    with pytest.raises(InputError, match="would hide nothing"):
        seal(first.config, "/data")


@pytest.mark.parametrize("settings", [BLIND, LAB])
@pytest.mark.parametrize("bench", ["twin", "emulated"])
def test_a_rehearsal_neither_shows_nor_lifts_a_real_factor(blind, settings, bench):
    rehearsal, real = (blind("/data", settings, name) for name in (bench, "hardware"))
    assert envelope_of(rehearsal).factor != envelope_of(real).factor
    with pytest.raises(InputError, match="not all blinded by the same secret"):
        analyze([rehearsal, real])
    unblind(envelope_of(rehearsal))
    assert (analyze(rehearsal).blinded, analyze(real).blinded) == (False, True)
    assert envelope_of(blind("/data", settings, "hardware")) == envelope_of(real)


def test_the_envelope_of_an_earlier_release_keeps_its_factor_for_real_runs(campaign, envelopes):
    old = {"name": "lab", "secret": "00" * 16, "store": "/data", "sealed_utc": "2026-01-01"}
    envelopes.mkdir()
    (envelopes / "lab.json").write_text(json.dumps(old))
    rehearsal, real = (campaign(LAB, bench=bench) for bench in ("twin", "hardware"))
    assert envelope_of(real).factor == pytest.approx(OLD_FACTOR, abs=1e-12)
    assert abs(envelope_of(rehearsal).factor - OLD_FACTOR) > 1e-5

    # That release printed the factor with the rehearsal's G, so no new campaign may take it.
    new, rehearsed = load_config(settings=BLIND | {"bench": "hardware"}), [start_of(rehearsal, 2)]
    assert seal(new, "/data", rehearsed).blinding.envelope != "lab"
    with pytest.raises(InputError, match="may be known"):
        seal(revise(new, settings=LAB), "/data", rehearsed)
    assert seal(new, "/data", [*rehearsed, start_of(real, 2)]).blinding.envelope == "lab"

    (envelopes / "lab.json").write_text(json.dumps(old | {"opened_utc": "2026-02-01"}))
    assert envelope_of(rehearsal).factor == envelope_of(real).factor == 1


@pytest.mark.parametrize("bench", ["twin", "hardware"])
def test_a_run_that_was_taken_open_stays_open(blind, campaign, bench):
    blind("/data", LAB, bench)
    run = campaign(bench=bench)
    result = analyze(run, revise(run.config, settings=LAB))
    assert (result.blinded, result.G, result.changed_settings) == (False, analyze(run).G, ())
    assert "taken_open" in [doubt["code"] for doubt in result.to_json()["doubts"]]


def test_another_programs_data_are_blinded_by_a_factor_of_their_own(blind, campaign):
    stated = {"masses.gamma": 467.0, "pendulum.inertia": 0.076, "bridge.integration_time": 1}
    first, second = (campaign(stated, bench="outside", servo=Nm) for Nm in (31.17e-9, 31.18e-9))
    named, unnamed = (revise(first.config, settings=settings) for settings in (LAB, BLIND))
    factors = [
        envelope_of(blind("/data", LAB, "hardware")).factor,
        envelope_of(campaign(stated | LAB, bench="outside")).factor,
        analyze(first, named).G.value / analyze(first).G.value,
        analyze(first, unnamed).G.value / analyze(first).G.value,
    ]
    assert len({round(factor, 12) for factor in (1, *factors)}) == 5
    assert analyze([first, second], named).blinded
    assert envelope_of(with_config(first, named)).factor == pytest.approx(factors[2], abs=1e-12)


def test_a_blind_result_is_in_every_figure_that_of_another_torque(blind, campaign):
    """So none of them can tell the factor, not even beside a torque that the user stated."""
    settings = {
        "corrections.background": {"enabled": True, "torque": {"value": 3e-11, "u": 1e-12}},
        "effects": [{"name": "cable", "torque": {"value": -2e-11, "u": 2e-12}}],
    }
    run = blind("/data", settings, servo=31.172e-9)
    hidden = analyze(run).to_json()
    other = analyze(campaign(settings, servo=31.172e-9 * envelope_of(run).factor)).to_json()
    assert hidden["torque_difference"]["u"] == other["torque_difference"]["u"]
    for key in ("G", "gamma", "budget", "corrections"):
        assert hidden[key] == other[key]


@pytest.mark.parametrize("is_background_blind", [False, True])
def test_a_background_is_subtracted_as_it_is_shown(blind, campaign, is_background_blind):
    removed = {"masses.sources_removed": True}
    run = blind()
    empty = (
        blind("/data", removed, servo=1e-10)
        if is_background_blind
        else campaign(removed, servo=1e-10)
    )
    alone, both = analyze(run).torque_difference, analyze([run, empty]).torque_difference
    shown_Nm = analyze(empty).torque_difference.value
    assert alone.value - both.value == pytest.approx(shown_Nm, rel=1e-9, abs=0)
    doubts = analyze([campaign(), empty]).to_json()["doubts"]
    assert ("blind_background" in [doubt["code"] for doubt in doubts]) == is_background_blind


def test_the_opening_of_a_namesake_elsewhere_opens_nothing_here(blind, envelopes, tmp_path):
    run = blind("/data", LAB)
    theirs = replace(envelope_of(run), sealed_utc="2020-01-01", opened_utc="2020-02-01")
    copy_if_opened(theirs, tmp_path / "bag")
    ours = (envelopes / "lab.json").rename(tmp_path / "ours")
    adopt_opened(tmp_path / "bag")
    ours.rename(envelopes / "lab.json")
    assert analyze(run).blinded


def test_an_envelopes_name_cannot_be_a_path():
    with pytest.raises(InputError, match=r"blinding\.envelope"):
        load_config(settings={"blinding.envelope": "../other"})
