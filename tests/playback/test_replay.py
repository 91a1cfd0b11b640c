import json
import shutil
import time

import numpy as np
import pytest

from bigg import RunningG, analyze, replay, verify, what_if
from bigg.core.errors import InputError
from bigg.plans import g_run
from bigg.servo import STATE, Regime
from bigg.store import Store

pytestmark = pytest.mark.xdist_group("session")


@pytest.mark.parametrize("scan", [1, 2], ids=["whole", "chain"])
def test_the_running_G_ends_at_that_of_analyze(cli, store, scan):
    status, played, table = cli("replay", scan, "--store", store.root, "--json")
    analysed = json.loads(cli("analyze", scan, "--store", store.root, "--json")[1])
    assert not status
    assert json.loads(played)["G"] == analysed["G"]
    assert json.loads(played)["budget"] == analysed["budget"]
    assert table.count(" servo ") == store.find(scan).dwells


def test_the_function_returns_what_the_command_prints_and_spares_a_users_plot(cli, store, tmp_path):
    found = replay(1, verify=True, store=store.root)
    assert found and "is verified" in repr(found)
    printed = cli("replay", 1, "--verify", "--store", store.root, "--json")[1]
    assert found.to_json() == json.loads(printed)
    (tmp_path / "mine.png").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        replay(1, plot="mine.png", store=store)


def test_the_running_G_knows_nothing_of_what_comes_later(store):
    running, seen = RunningG(store), {}

    def look(name, doc):
        if name == "event" and "position" in doc["data"]:
            seen[len(running.dwells)] = running.result

    replay(1, running, look, store=store)
    assert seen[2] is None
    for dwells in (3, len(seen)):
        assert seen[dwells].torque_difference.n == dwells - 2
        assert set(seen[dwells].signals["servo"].swings["block"]) == {1}
    assert set(running.result.signals["servo"].swings["block"]) == {1, 2}


def test_a_listener_who_joins_at_a_resumed_run_gets_the_whole_campaign(store):
    running = RunningG(store)
    for name, doc in store.find(2).records[1].documents():
        running(name, doc)
    assert running.result.G == analyze(store.load(2)).G


def test_a_replay_keeps_to_its_speed(store):
    arrivals, begun_s = [], time.monotonic()

    def note(name, doc):
        if name in ("start", "event"):
            arrivals.append((doc["time"], time.monotonic() - begun_s))

    replay(1, note, speed=20000, store=store)
    told_s, came_s = np.array(arrivals).T
    assert came_s[-1] > 0.4
    assert (came_s >= (told_s - told_s[0]) / 20000).all()


def test_a_replay_feeds_the_plot_and_the_monitor(cli, store, tmp_path):
    status, out, _ = cli("replay", 1, "--store", store.root, "--monitor", "--plot", "a/live.svg")
    assert not status
    assert "ppm, simulated" in out
    assert "G so far" in (tmp_path / "a" / "live.svg").read_text()
    assert list((store.root / "monitor").glob(f"replay-{store.find(1).uid}*"))


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--speed", "0"], "speed 0"),
        (["--speed", "nan"], "speed nan"),
        (["--plot", "plot.doc"], ".png"),
        (["--set", "servo.kpp=2"], "servo.kp"),
        (["--set", "servo.frames_per_tick=20"], "cannot tell"),
    ],
)
def test_bad_input_is_refused(cli, store, arguments, said):
    status, _, errors = cli("replay", 1, "--store", store.root, *arguments)
    assert status == 2
    assert said in errors


@pytest.mark.parametrize("scan", [1, 2], ids=["whole", "chain"])
def test_an_untouched_run_is_verified_to_the_last_bit(cli, store, scan):
    status, out, _ = cli("replay", scan, "--verify", "--store", store.root, "--json")
    found = json.loads(out)
    assert not status
    assert found["verified"]
    assert found["confirmed"] == len(store.load(scan).ticks)
    assert found["largest_dac_difference_V"] == 0


@pytest.fixture
def copy(store, tmp_path):
    """The folder of the chain's second run, in a copy of the store."""
    for uid in store.find(2).uids:
        shutil.copytree(store.streams_root / uid, tmp_path / "copy" / "runs" / uid)
    return tmp_path / "copy" / "runs" / uid


def rewrite(folder, stream, change):
    np.save(folder / f"{stream}.npy", change(np.load(folder / f"{stream}.npy")))


def nudged(column, by, row=5000):
    def change(rows):
        rows[column][row] += by
        return rows

    return change


def other_target(commands):
    commands["state"][1:, STATE.names.index("target_rad")] += 1e-8
    return commands


@pytest.mark.parametrize(
    ("stream", "change"),
    [
        ("frames", nudged("angle_rad", 1e-10)),
        ("frames", lambda rows: rows[:-100]),
        ("frames", lambda rows: np.delete(rows, 70000)),
        ("ticks", nudged("dac1_V", 1e-6)),
        ("ticks", nudged("dac2_V", np.nan)),
        ("ticks", nudged("dac2_V", 1e-3, row=-1)),
        ("ticks", nudged("angle_rad", 1e-10)),
        ("ticks", nudged("time_s", 0.3)),
        ("ticks", lambda rows: np.delete(rows, 5000)),
        ("ticks", lambda rows: np.insert(rows, 5000, rows[5000])),
        ("ticks", lambda rows: rows[:0]),
        ("commands", other_target),
        ("commands", lambda rows: rows[:0]),
    ],
)
def test_an_altered_copy_fails(cli, copy, stream, change):
    rewrite(copy, stream, change)
    status, out, _ = cli("replay", 2, "--verify", "--store", "copy")
    assert status == 1
    assert "FAILS" in out


def test_a_killed_run_is_verified_as_far_as_its_frames_go(copy):
    for path in (copy / "journal.txt", copy / "documents.copy"):
        path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:-1]))
    rewrite(copy, "frames", lambda rows: rows[:-150])
    found = verify(2, copy.parents[1])
    assert found
    assert found.unverifiable == 10

    rewrite(copy, "ticks", nudged("dac1_V", 1e-6))
    assert verify(2, copy.parents[1]).wrong == 1


def test_the_same_gains_give_the_record_back(store):
    found = what_if(2, ["servo.kp=1"], store)
    assert found.other.equals(found.recorded)
    assert np.array_equal(found.recorded["torque_Nm"], store.load(2).ticks["torque_Nm"])


def test_the_rebuilt_torque_is_that_of_gravity_even_while_the_loop_settles(store):
    found = what_if(1, {}, store)
    time_s = found.recorded["time_s"]
    early_Nm, late_Nm = (
        np.array([found.outside_Nm[time_s.between(t + a, t + b)].mean() for t in starts_s])
        for starts_s in [found.dwells["start_s"]]
        for a, b in ((2, 120), (600, 800))
    )
    for torque_Nm in (early_Nm, late_Nm):
        assert np.abs(np.diff(torque_Nm)).mean() == pytest.approx(6.6743e-11 * 467.045, rel=0.015)


def test_other_gains_do_what_the_twin_does_with_them(store, open_session, tmp_path):
    gains = ["servo.kp=2", "servo.kd=70"]
    with open_session(tmp_path, *gains) as session:  # The same seed, and so the same noise.
        session.RE(g_run(session.bench, duration="3h"))
    real, foreseen = what_if(1, {}, tmp_path), what_if(1, gains, store)
    for key in ("largest_error_rad", "rms_error_rad", "rms_torque_Nm"):
        expected = real.figures["recorded"][key]
        assert foreseen.figures["other"][key] == pytest.approx(expected, rel=0.03), key
        assert foreseen.figures["recorded"][key] != pytest.approx(expected, rel=0.2), key
    assert (foreseen.other["regime"] == Regime.LOCKED).any()


def test_unstable_gains_are_shown_to_lose_the_lock(cli, store, tmp_path):
    status, out, _ = cli(
        "replay", 1, "--store", store.root, "--set", "servo.kd=5", "--plot", "gains.png"
    )
    assert not status
    assert "would have lost its lock" in out
    assert (tmp_path / "gains.png").stat().st_size > 10_000


def test_a_run_without_the_loops_record_is_refused(open_session, tmp_path):
    from bluesky.plans import count

    with open_session(tmp_path) as session:
        session.RE(count([session.bench.servo]))
    with pytest.raises(InputError, match="no record of the servo loop"):
        verify(1, Store(tmp_path))
