"""Every way of showing a blind campaign shows the same wrong number, until it is unblinded."""

import base64
import io
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from bluesky.plans import count

from bigg import Session, analyze, load_config, load_run, open_store
from bigg.analysis.budget.blinding import Envelope
from bigg.analysis.campaign import Campaign
from bigg.analysis.exchange import read_folder, write_folder
from bigg.analysis.forecast.likeness import measure_noise
from bigg.analysis.report.page import make_report
from bigg.core.config import revise

TRUE_G, TRUE_NM = 6.6743e-11, 6.6743e-11 * 467.045
SETTINGS = ("blinding.enabled=true", "twin.noise=0", "schedule.swings=1", "schedule.dwell=20min")


@pytest.fixture
def secret(tmp_path):
    """Seal an envelope whose factor is known to be far from 1."""
    envelope = Envelope("known", "11" * 16, None, "2026-01-01T00:00:00+00:00")
    (tmp_path / "envelopes").mkdir()
    (tmp_path / "envelopes" / "known.json").write_text(json.dumps(vars(envelope)))
    factor = replace(envelope, part="simulated").factor
    assert abs(factor - 1) > 20e-6
    return factor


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
    report = make_report([Campaign.of(run)])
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
    status, _, asked = cli("unblind", "latest")
    assert status == 1
    assert run.uid[:8] in asked.partition("[y/N]")[0]
    assert analyze(open_store("bigg-data")[-1]).blinded
    opened = json.loads(cli("unblind", "latest", "--yes", "--json")[1])
    shown = json.loads(cli("analyze", "folder", "--json")[1])
    assert (shown["blinded"], shown["unblinded_utc"]) == (False, opened["unblinded_utc"])
    assert gives_away([shown["G"]["value"]])
    assert gives_away(in_text(cli("analyze", "latest")[1]))
    assert load_run(open_store("bigg-data")[-1]).ticks.equals(run.ticks)


def test_unblind_lists_every_campaign_that_it_would_open_before_it_asks(cli, monkeypatch):
    def take(store, envelope):
        settings = {"blinding.enabled": True, "blinding.envelope": envelope}
        with Session(load_config(settings=settings), store) as session:
            return session.RE(count([]))[0]

    uids = [take("bigg-data", "lab"), take("bigg-data", "lab"), take("second", "lab")]
    apart = take("bigg-data", "other")
    monkeypatch.setattr("sys.stdin", io.StringIO("y\n"))
    status, out, error = cli("unblind", uids[0], "--json")
    listing = error.partition("[y/N]")[0]
    assert status == 0
    assert [uid[:8] in listing for uid in (*uids, apart)] == [True, True, True, False]
    assert [run["uid"] for run in json.loads(out)["campaigns"]] == uids


def test_no_other_command_lets_the_factor_be_divided_out(cli, lab, tmp_path, secret):
    stated = {"masses.gamma": 600.0, "blinding.envelope": "known"}
    for name in ("open", "blind"):
        data = lab.but(white_Nm=2e-11, dwell_s=400.0, tick_s=2.0).run("cavendish", **stated)
        config = revise(data.config, settings={"blinding.enabled": name == "blind"})
        write_folder(replace(data, config=config, metadata={"bench": "twin"}), tmp_path / name)

    def answer(*arguments):
        status, out, error = cli(*arguments, "--json")
        assert status == 0, error
        return json.loads(out)

    balance = ("--set", "masses.gamma=600", "--set", "pendulum.inertia=0.06")
    balance += ("--from", "50", "--to", "790", "--reversals", "420")
    true, hidden = (answer("fit", f"{name}/ticks.csv", *balance) for name in ("open", "blind"))
    assert hidden["blinded"]
    for key in ("G", "shift"):  # Each of the two fits stops within a tiny part of its u.
        ratio = hidden[key]["value"] / true[key]["value"]
        assert ratio - 1 == pytest.approx(secret - 1, rel=0.15)

    runs = [read_folder(tmp_path / name) for name in ("open", "blind")]
    true, hidden = (measure_noise(run, run.config) for run in runs)
    assert hidden != true

    # Neither a copy of an open run, nor a comparison with it, carries the secret.
    assert answer("import", "open", "--set", "blinding.enabled=true")
    assert not answer("analyze", "latest")["blinded"]
    for name in ("open", "blind"):
        answer("analyze", name, "--out", f"{name}-result")
    status, _, error = cli("compare", "open-result", "blind-result")
    assert (status, "not all blinded by the same secret" in error) == (2, True)
