"""Days in the laboratory: another end, another analysis, and an operator who turns the masses."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import bigg
from bigg.core.errors import BiggError, InputError
from bigg.store import Run, Store
from bigg.unattended.program import check_masses_unchanged

QUIET = {"twin.noise": 0, "schedule.dwell": "10min"}
STUCK = {"twin.faults": [{"kind": "stuck_carousel", "at": "35min"}], "watch.attempts": 1}
CAMPAIGN = '[[steps]]\nplan = "g_run"\nmode = "cavendish"\nduration = "35min"\n'
TURNED = f"{CAMPAIGN}set.masses.turn = 120\n"
WAIT = '[[steps]]\nplan = "wait_for_operator"\nmessage = "Turn the masses by 120°"\n'
HARDWARE = {
    "bench": "hardware",
    "masses": {"gamma": 467.045, "angle_ccw": 18.8, "angle_cw": -18.8},
    "pendulum": {"inertia": 0.07648},
}


def test_the_end_and_the_analysis_may_change_and_stay_changed(cli, assert_sound):
    with pytest.raises(BiggError, match="bigg resume"):
        bigg.run("cavendish", "6d", set=QUIET | STUCK)
    with pytest.raises(InputError, match="too short"):
        bigg.resume(duration="5min")
    scale = {"budget.angle_scale": {"value": 0, "u": 5e-4, "source": "a new calibration"}}
    shortened = bigg.resume(duration="80min", set=scale | {"twin.faults": []})
    assert 70 * 60 < bigg.load_run().dwells["end_s"].max() <= 80 * 60
    assert shortened.G.u / shortened.G.value == pytest.approx(5e-4, rel=0.02)

    assert "give more than 1" in cli("resume", "--duration", "1h")[2]
    status, out, _ = cli("resume", "--duration", "2h", "--set", "twin.faults=[]", "--json")
    longer, run = json.loads(out), bigg.load_run()
    assert (status, longer["uid"], run.metadata["duration_s"]) == (0, shortened.uid, 7200)
    assert np.ptp(run.environment.eval("utc_s - time_s")) < 1e-3  # The twin's date goes on.
    assert 110 * 60 < run.dwells["end_s"].max() <= 120 * 60
    assert longer["G"]["u"] == pytest.approx(shortened.G.u, rel=0.02, abs=0)
    assert "budget.angle_scale.u" in [change["key"] for change in longer["changed_settings"]]
    assert_sound(run)


def test_a_programme_waits_for_its_operator_and_for_no_boot(cli, web):
    Path("turns.toml").write_text(CAMPAIGN + WAIT + TURNED, "utf-8")
    settings = QUIET | {"alerts.urls": [f"json://{web.place}"]}
    found = bigg.run(program="turns.toml", set=settings)
    assert [step.status for step in found.steps] == ["success", "success", "not run"]
    assert web.alerts[-1]["title"] == "bigg: the programme turns waits for an operator"
    assert "Turn the masses by 120°" in web.alerts[-1]["message"]

    assert "no interrupted campaign" in cli("resume", "--if-interrupted")[1]
    assert "campaign that has begun" in cli("resume", "--duration", "2h")[2]
    assert len(Store("bigg-data").runs()) == 2
    assert [step.status for step in bigg.resume().steps] == ["success"] * 3
    assert bigg.load_run().config.masses.turn == 120


def test_no_step_follows_a_wait_that_failed(cli):
    Path("turns.toml").write_text(WAIT + TURNED, "utf-8")

    def refuse(bench):
        raise InputError("The bench is in use.")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bigg.unattended.program.park", refuse)
        found = bigg.run(program="turns.toml", set=QUIET)
    assert [step.status for step in found.steps] == ["failed", "not run"]


@pytest.mark.parametrize("change", ["turn = 120", "sources_removed = true", "gamma = 200"])
def test_real_masses_do_not_change_by_themselves(cli, change):
    Path("turns.toml").write_text(f"{CAMPAIGN}{CAMPAIGN}set.masses.{change}\n", "utf-8")
    with pytest.raises(InputError, match=r"Step 2 of turns changes masses\..*wait_for_operator"):
        bigg.forecast(program="turns.toml", set=HARDWARE)
    assert not Path("bigg-data").exists()


def test_a_real_run_does_not_go_on_after_its_masses_were_turned():
    def run(uid, **masses):
        config = HARDWARE | {"masses": HARDWARE["masses"] | masses}
        start = {"uid": uid, "plan_name": "g_run", "bench": "hardware", "config": config}
        return Run((SimpleNamespace(start=start),))

    runs = [run("first"), run("second", turn=120), run("third", turn=120, angle_cw=-19)]
    check_masses_unchanged(runs[1], runs)
    with pytest.raises(InputError, match=r"second has since measured with another masses\.turn"):
        check_masses_unchanged(runs[0], runs)


def test_a_damaged_note_on_the_bench_is_not_lost_in_silence(cli):
    bigg.note(bench="Pumped down")
    assert bigg.runs(check=True).to_json() == []
    for path in Store("bigg-data").streams_root.glob("*/notes.*"):
        path.write_bytes(path.read_bytes().replace(b"Pumped", b"Dumped"))
    assert {doubt.code for doubt in bigg.note().doubts} == {"damaged"}
    status, printed, _ = cli("runs", "--check")
    assert status == 1 and "notes.txt is damaged" in " ".join(printed.split())


def test_a_note_on_the_bench_needs_no_run(cli):
    assert cli("note")[1].strip() == "The logbook is empty."
    assert cli("note", "--bench", "A new [strip]")[0] == 0
    bigg.note(bench="Pumped down")
    assert [note["text"] for note in bigg.note().to_json()] == ["A new [strip]", "Pumped down"]
    assert Store("bigg-data").runs() == []
    for wrong in (["--bench", " "], ["--bench", "Rain", "--bad"], ["latest", "--bench", "Rain"]):
        assert cli("note", *wrong)[0] == 2
