"""Stock plans on our devices, and the live table and plots."""

import io
import logging
from contextlib import closing
from unittest import mock

import bluesky.plan_stubs as bps
import bluesky.plans as bp
import bluesky.preprocessors as bpp
import event_model
import pandas as pd
import pytest
from bluesky import RunEngine
from bluesky.simulators import summarize_plan
from IPython.lib.pretty import pretty

from bigg import RunningG, analyze, plans
from bigg.analysis.budget.blinding import envelope_of
from bigg.core.config import Config
from bigg.core.printout import concise
from bigg.shell import ipython
from bigg.shell.ipython import Foreground
from bigg.shell.live import LivePlots, LiveTable
from bigg.shell.names import devices

pytestmark = pytest.mark.xdist_group("session")

KINDS = {"number": (float, int), "string": str, "boolean": bool}


def watch(session):
    running, text = RunningG(session.store), io.StringIO()
    plots = LivePlots(running, is_live=False)
    for callback in (running, LiveTable(running, text), plots):
        session.RE.subscribe(callback)
    return text, plots


def test_count_and_scan_store_every_device_as_it_is_described(open_session, tmp_path):
    with open_session(tmp_path) as session:
        bench, (text, _) = session.bench, watch(session)
        before = {
            "bridge": lambda: bps.mv(bench.electrodes.connection, "13"),
            "phase": lambda: plans.lock_servo(bench),
            "free_motion": lambda: plans.release(bench),
        }
        for name, device in devices(bench).items():
            plan = bp.scan([device], bench.carousel, 0, 1, 2)
            session.RE(bpp.pchain(before.get(name, bps.null)(), bp.count([device]), plan))
            for run, rows in zip(session.store.runs()[-2:], (1, 2), strict=True):
                (record,) = run.records
                for kind, doc in record.documents():
                    event_model.schema_validators[event_model.DocumentNames[kind]].validate(doc)
                assert run.status == "success"
                assert len(record.events("primary")) == rows
                for key, described in record.descriptors["primary"][0]["data_keys"].items():
                    assert isinstance(record.events("primary")[0][key], KINDS[described["dtype"]])
    assert "bridge_capacitance (F)" in text.getvalue()


def test_a_scanned_signal_is_the_first_column_and_the_abscissa(open_session, tmp_path):
    with open_session(tmp_path) as session:
        bench, (text, plots) = session.bench, watch(session)
        session.RE(plans.lock_servo(bench))
        session.RE(bp.rel_scan([bench.autocollimator], bench.servo.setpoint, -1e-5, 1e-5, 3))
    assert text.getvalue().splitlines()[1].split()[2] == "servo_setpoint"
    ((line,),) = (axes.lines for axes in plots.draw().axes)
    assert line.get_ydata() == pytest.approx(line.get_xdata(), abs=2e-6)


def test_summarize_plan_touches_no_instrument(open_session, tmp_path, capsys, monkeypatch):
    with open_session(tmp_path) as session, monkeypatch.context() as patch:
        bench = session.bench
        plan = plans.g_run(bench, "both", "6d")
        for part in ("drivers", "runner", "jobs"):
            patch.setattr(bench, part, None)
        summarize_plan(plan)
    assert capsys.readouterr().out.count("Read ['dwell'") > 500


def test_a_blind_run_shows_only_the_blinded_G_and_no_raw_torque(
    open_session, tmp_path, monkeypatch
):
    monkeypatch.setenv("BIGG_ENVELOPES", str(tmp_path / "envelopes"))
    with open_session(tmp_path, "blinding.enabled=true") as session:
        bench, (text, plots) = session.bench, watch(session)
        session.RE(plans.g_run(bench, duration="2h"))
        run = session.store.load(1)
        result = analyze(run)
        assert envelope_of(run).factor != 1
        assert f"G = {concise(result.G.value, result.G.u, 1e-11)}" in text.getvalue()
        assert text.getvalue().endswith("BLINDED\nDoubts: few_differences\n")
        assert f"{run.dwells['v1_V'][0]:.2f}" not in text.getvalue()
        differences, running = (axes.lines[0].get_ydata() for axes in plots.draw().axes)
        assert differences.mean() == pytest.approx(result.signals["servo"].value_Nm * 1e9, 1e-9)
        assert running[-1] == result.G.value * 1e11

        session.RE(bp.scan([bench.servo, bench.gauge], bench.carousel, 0, 1, 2))
        assert "gauge_pressure" in text.getvalue()
        assert "torque" not in text.getvalue()
        assert len(plots.draw().axes) == 1
        assert "(blinded)" in pretty(bench.servo)


def test_a_failing_display_ends_no_run_and_starves_no_other(caplog):
    foreground, names = Foreground(), []
    foreground.callbacks += [lambda name, doc: 1 / 0, lambda name, doc: names.append(name)]
    engine = RunEngine(during_task=foreground, context_managers=[])
    with caplog.at_level(logging.WARNING, "bigg"):
        engine(bpp.run_wrapper(bps.null()), foreground)
    assert names == ["start", "stop"]
    assert caplog.text.count("ZeroDivisionError") == 1


def test_the_shells_plots_go_on_when_its_table_fails(tmp_path, monkeypatch, caplog):
    for module in ("ipython", "live"):
        monkeypatch.setattr(f"bigg.shell.{module}.has_windows", lambda: False)
    monkeypatch.setattr(LiveTable, "event", lambda self, doc: 1 / 0)
    shell = mock.MagicMock()
    # The shell changes both of these for the whole process.
    with pd.option_context("display.max_columns", 20), caplog.at_level(logging.ERROR, "bluesky"):
        ipython.equip(shell, Config(), str(tmp_path), seed=1)
    (names,) = shell.push.call_args.args
    with closing(names["bench"]), caplog.at_level(logging.WARNING, "bigg"):
        names["RE"](bp.count([names["autocollimator"]], num=3))
    assert "ZeroDivisionError" in caplog.text
    assert len(names["live"].plots.draw().axes[0].lines[0].get_xdata()) == 3
    assert names["live"].file.exists()
