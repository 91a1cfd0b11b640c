"""Every way of showing a blind campaign shows the same wrong number, until it is unblinded."""

import base64
import io
import json
import re

import numpy as np
import pytest

from bigg import analyze, load_run, open_store
from bigg.analysis.budget.blinding import Envelope
from bigg.analysis.report import make_report

TRUE_G, TRUE_NM = 6.6743e-11, 6.6743e-11 * 467.045
SETTINGS = ("blinding.enabled=true", "twin.noise=0", "schedule.swings=1", "schedule.dwell=20min")


@pytest.fixture
def secret(tmp_path):
    """Seal an envelope whose factor is known to be far from 1."""
    envelope = Envelope("known", "00" * 16, None, "2026-01-01T00:00:00+00:00")
    (tmp_path / "envelopes").mkdir()
    (tmp_path / "envelopes" / "known.json").write_text(json.dumps(vars(envelope)))
    assert abs(envelope.factor - 1) > 20e-6
    return envelope.factor


def numbers(tree):
    if isinstance(tree, dict | list):
        for each in tree.values() if isinstance(tree, dict) else tree:
            yield from numbers(each)
    elif isinstance(tree, float):
        yield tree


def gives_away(values):
    """Tell whether any value is the true G or torque, in any power of ten."""
    values = np.abs(np.asarray(values, float).ravel())
    values = values[np.isfinite(values) & (values > 0)]
    decades = np.log10(values[:, None] / [TRUE_G, TRUE_NM, TRUE_NM / 2])
    return bool((np.abs(decades - decades.round()) * np.log(10) < 3e-6).any())


def in_text(text):
    return [float(each) for each in re.findall(r"\d\.\d{4,}|\d\d\.\d{3,}", text)]


def test_nothing_shown_is_true_until_unblinded(cli, tmp_path, secret, monkeypatch):
    given = [part for each in (*SETTINGS, "blinding.envelope=known") for part in ("--set", each)]
    status, out, error = cli("run", "--mode", "both", "--duration", "3.4h", *given)
    assert status == 0
    assert "BLINDED" in out
    assert not gives_away(in_text(out + error))

    assert cli("export", "latest", "--out", "folder", "--set", "blinding.enabled=false")[0] == 0
    assert cli("import", "folder", "--store", "elsewhere")[0] == 0
    for arguments in (
        ["latest"],
        ["latest", "--estimator", "balance"],
        ["latest", "--set", "blinding.enabled=false"],
        ["folder"],
        ["latest", "--store", "elsewhere"],
    ):
        shown = json.loads(cli("analyze", *arguments, "--json")[1])
        assert shown["blinded"]
        for each in (shown, shown["servo"], shown["cavendish"]):
            assert each["G"]["value"] / TRUE_G == pytest.approx(secret, abs=1e-6)
            assert each["torque_difference"]["value"] / TRUE_NM == pytest.approx(secret, abs=1e-6)
        assert not gives_away(list(numbers(shown)))

    run = load_run(open_store("bigg-data")[-1])
    report = make_report([run])
    drawn = [
        line.get_ydata()
        for plate in (*report.plates, *report.campaigns[0].plates)
        for axes in plate.figure.axes
        if "N m" in axes.get_ylabel()
        for line in axes.lines
    ]
    assert drawn
    assert not any(gives_away(each) for each in drawn)
    page = report.to_html()
    for attached in re.findall(r"data:application/json;base64,([\w+/=]+)", page):
        assert not gives_away(list(numbers(json.loads(base64.b64decode(attached)))))
    assert "31.1720" not in page

    monkeypatch.setattr("sys.stdin", io.StringIO("no\n"))
    assert cli("unblind", "latest")[0] == 1
    assert analyze(run).blinded
    opened = json.loads(cli("unblind", "latest", "--yes", "--json")[1])
    shown = json.loads(cli("analyze", "folder", "--json")[1])
    assert (shown["blinded"], shown["unblinded_utc"]) == (False, opened["unblinded_utc"])
    assert gives_away([shown["G"]["value"]])
    assert gives_away(in_text(cli("analyze", "latest")[1]))
    assert load_run(open_store("bigg-data")[-1]).ticks.equals(run.ticks)
