import json
from dataclasses import replace

import pytest

from bigg.analysis.analyze import analyze
from bigg.analysis.budget.blinding import Envelope, envelope_of, seal, unblind
from bigg.core.config import load_config, revise
from bigg.core.errors import InputError

BLIND = {"blinding.enabled": True}


@pytest.fixture
def blind(campaign):
    def make(store="/data", **torques_Nm):
        run = campaign(BLIND, **torques_Nm)
        return replace(run, config=seal(run.config, store))

    return make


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
            *(result.G.value, result.G.u, result.G.u_a, result.difference.value, free.G.value),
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


def test_data_recorded_in_the_open_can_be_analysed_blind(campaign):
    run, config = campaign(), load_config(settings=BLIND)
    assert analyze(run, config).G == analyze(run, config).G != analyze(run).G


def test_an_envelopes_name_cannot_be_a_path():
    with pytest.raises(InputError, match=r"blinding\.envelope"):
        load_config(settings={"blinding.envelope": "../other"})
