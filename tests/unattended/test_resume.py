"""Resuming from what a kill leaves. A copy of a store that is being written is just that."""

import asyncio
import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import bigg
from bigg import analyze
from bigg.core.errors import BiggError, InputError
from bigg.plans import g_run
from bigg.store import Store
from bigg.unattended.resume import resume_run, twin_start_s


@pytest.fixture
def killed(open_session, tmp_path):
    """Run a campaign, and return it with its store as it was at each of some moments."""

    def run(moments_s, settings=(), mode="servo", duration="3h"):
        session = open_session(settings)
        copies = [tmp_path / f"at{moment_s}" for moment_s in moments_s]
        for moment_s, copy in zip(moments_s, copies, strict=True):
            session.bench.simulation.world.set_alarm(
                moment_s,
                lambda copy=copy: shutil.copytree(session.store.streams_root, copy / "runs"),
            )
        session.RE(g_run(session.bench, mode, duration, note="kept"))
        return session.store.load("latest"), *copies

    return run


def blocks_s(run):
    """Return when each gradient block's first swing began."""
    dwells_before = np.searchsorted(run.dwells["start_s"], run.bridge["time_s"])
    return run.bridge["time_s"].groupby(dwells_before).min().to_numpy()


def test_the_schedule_goes_on_from_any_moment(killed, open_session, assert_sound):
    settings = {"schedule.gradient_interval": "3h"}
    moments_s = [20, 1300, 5000, 11400, 20200]
    whole, *copies = killed(moments_s, settings, duration="6h")
    for moment_s, copy in zip(moments_s, copies, strict=True):
        stored = Store(copy).load("latest")
        assert stored.metadata["status"] == "interrupted"
        assert len(stored.dwells) == (whole.dwells["end_s"] < moment_s).sum()
        session = open_session(settings, copy, start_s=twin_start_s(stored))
        session.RE(resume_run(session.bench, stored))
        (found,), run = session.store.runs(), session.store.load("latest")
        assert_sound(run)
        assert found.records[1].start["resumes"] == whole.uid == run.uid
        assert found.records[1].start["note"] == "kept"
        assert len(run.dwells) >= len(whole.dwells) - 2
        assert blocks_s(run) == pytest.approx(blocks_s(whole), abs=1000)
        assert run.ticks["time_s"].max() == pytest.approx(6 * 3600, abs=1000)


def test_no_difference_spans_the_gap_and_a_fresh_twin_ages(killed, open_session, assert_sound):
    settings = {"twin.gradient_drift": 2e-8}  # 110 ppm by the time of the kill.
    _, copy = killed([5500], settings)
    stored = Store(copy).load("latest")
    assert analyze(stored).to_json()["torque_difference"]["n"] == len(stored.dwells) - 2
    session = open_session(settings, copy)
    session.RE(resume_run(session.bench, stored))
    run = session.store.load("latest")
    assert_sound(run)
    assert analyze(run).to_json()["torque_difference"]["n"] == len(run.dwells) - 4
    with pytest.raises(InputError, match="resumed by someone else"):
        session.RE(resume_run(session.bench, stored))


def test_a_short_campaign_runs_over_rather_than_end_with_no_difference(killed, open_session):
    whole, copy = killed([3600], duration="95min")
    stored = Store(copy).load("latest")
    assert (len(stored.dwells), len(whole.dwells)) == (2, 3)
    session = open_session((), copy, start_s=twin_start_s(stored))
    session.RE(resume_run(session.bench, stored))
    assert analyze(session.store.load("latest")).to_json()["torque_difference"]["n"] == 1


@pytest.mark.parametrize("mode", ["cavendish", "both"])
def test_the_command_uses_the_stored_configuration(killed, cli, assert_sound, mode):
    whole, copy = killed([4000], {"twin.phase": 0.01}, mode, "5h")
    status, _, err = cli("resume", "--store", copy, "--set", "schedule.dwell=20min")
    assert status == 2 and "was begun with schedule.dwell = 900.0" in err
    status, out, _ = cli("resume", "--if-interrupted", "--store", copy, "--json")
    assert status == 0
    assert (json.loads(out)["uid"], json.loads(out)["mode"]) == (whole.uid, mode)
    first, second = Store(copy).find("latest").records
    assert first.start["config"] == second.start["config"]
    assert_sound(Store(copy).load(second.start["uid"]))
    status, again, err = cli("resume", "--store", copy, "--json")
    assert (status, again) == (0, out) and "complete already" in err


def test_a_file_that_was_edited_meanwhile_does_not_stop_the_resume_at_boot(
    killed, cli, tmp_path, web
):
    _, copy = killed([4000], {}, "cavendish", "3h")
    (tmp_path / "lab.toml").write_text(
        f'schedule.dwell = "20min"\nwatch.attempts = 4\nalerts.urls = ["json://{web.place}"]\n'
        "carousel.serial = { baud = 9600 }"
    )
    status, _, err = cli("resume", "--if-interrupted", "--store", copy, "--config", "lab.toml")
    assert status == 0 and "schedule.dwell has changed" in err
    used = Store(copy).find("latest").records[1].start["config"]
    assert (used["schedule"]["dwell"], used["watch"]["attempts"]) == (900, 4)
    assert any("schedule.dwell has changed" in alert["message"] for alert in web.alerts)
    assert "has finished" in web.alerts[-1]["title"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('watch.atempts = 4\nalerts.urls = ["URL"]', "no setting watch.atempts"),
        ('[schedule]\ndwell = 20min\n[Alerts]\nurls = [\n  "URL",\n]', "line 2"),
        ('[alerts]\nsummary = "daily"\nurls = ["URL"]', "alerts.summary"),
        ('[alerts]\nurls = ["nothing://here", "URL"]', "apprise cannot use address 1"),
    ],
)
def test_a_file_with_a_mistake_does_not_stop_the_resume_at_boot_and_is_told_of(
    killed, cli, tmp_path, web, text, cause
):
    _, copy = killed([2000], {"schedule.dwell": "10min"}, "cavendish", "1h")
    (tmp_path / "lab.toml").write_text(text.replace("URL", f"json://{web.place}"))
    assert cli("resume", "--store", copy, "--config", "lab.toml")[0] == 2
    status, _, err = cli("resume", "--if-interrupted", "--store", copy, "--config", "lab.toml")
    assert status == 0 and cause in err
    assert sum(cause in alert["message"] for alert in web.alerts) == 1
    assert any("has finished" in alert["title"] for alert in web.alerts)


def test_a_blind_campaign_keeps_its_envelope(killed, open_session, monkeypatch, tmp_path):
    monkeypatch.setenv("BIGG_ENVELOPES", str(tmp_path / "envelopes"))
    _, copy = killed([4000], {"blinding.enabled": True})
    session = open_session({"blinding.enabled": True}, copy)
    session.RE(resume_run(session.bench, session.store.load("latest")))
    first, second = (each.start["config"]["blinding"] for each in Store(copy).runs()[0].records)
    assert first == second and first["envelope"]


def test_an_empty_store_has_nothing_to_resume(cli):
    assert cli("resume")[0] == 2
    assert cli("resume", "--if-interrupted")[0] == 0


def test_python_runs_and_resumes_as_the_commands_do(cli, capsys, caplog):
    async def as_in_jupyter(**options):  # Whose cells run inside an event loop.
        return bigg.run("cavendish", "3h", **options)

    stuck = {"twin.faults": [{"kind": "stuck_carousel", "at": "1h"}], "watch.attempts": 1}
    with pytest.raises(BiggError, match="bigg resume"):
        asyncio.run(as_in_jupyter(set=stuck | {"twin.noise": 0}))
    assert "Traceback" not in caplog.text
    with ThreadPoolExecutor() as pool:  # Where no signal can be handled.
        result = pool.submit(bigg.resume, set={"twin.faults": []}).result()
    assert capsys.readouterr().out == ""
    assert result.G.value == pytest.approx(6.6743e-11, rel=3e-6, abs=0)
    assert "Simulated" in result._repr_html_() and result.plot_file.exists()
    assert result.to_json() == json.loads(cli("resume", "--json")[1])


def test_a_plot_replaces_no_file_of_someone_else(cli, tmp_path):
    (tmp_path / "photo.png").write_bytes(b"mine")
    status, _, err = cli("run", "--plot=photo.png")
    assert status == 2 and "--force" in err
    assert not (tmp_path / "bigg-data").exists()
