"""The store as databroker sees it."""

import ctypes
import os
import shutil
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from bluesky import plan_stubs as bps
from bluesky import preprocessors as bpp
from bluesky.plans import count, scan
from bluesky.utils import RunEngineInterrupted
from bluesky_tiled_plugins import TiledWriter
from ophyd import Signal
from ophyd.sim import det, motor
from tiled.catalog import in_memory
from tiled.client import Context, from_context
from tiled.server.app import build_app

from bigg import load_run, open_store
from bigg.core.streamfile.writer import StreamWriter
from bigg.plans import g_run
from bigg.store import Store
from bigg.store.catalog import app, mirror
from bigg.store.locks import lock

pytestmark = pytest.mark.xdist_group("catalog")


def assert_whole(header, stand_in, dwells):
    table = header.table()
    assert list(table["start_s"]) == list(range(dwells))
    assert np.array_equal(table["v1_V"], np.resize([1, np.nan, 2.5], dwells), equal_nan=True)
    ticks = header.table("ticks").to_records(index=False)
    assert np.array_equal(ticks, stand_in.rows("ticks", 0, dwells))


@pytest.fixture(scope="module")
def written(tmp_path_factory, stand_in):
    """A store with its catalog, which tests only copy."""
    store = Store(tmp_path_factory.mktemp("written"))
    stand_in.Campaign(store).run(4)
    open_store(store.location)[-1]
    app.disconnect(store.root / "catalog")
    return store


@pytest.fixture(scope="module")
def lab(tmp_path_factory, stand_in):
    """A campaign whose store the tests share, since each catalog takes seconds to open."""
    return stand_in.Campaign(Store(tmp_path_factory.mktemp("lab")))


def test_a_copy_reads_its_own_files_and_no_damage_passes_for_data(
    written, tmp_path, stand_in, rows_named, caplog
):
    copy = shutil.copytree(written.root, tmp_path / "für später #2 (100%)")
    path = copy / "catalog" / "catalog.db"
    path.write_bytes(path.read_bytes().replace(b"g_run", b"f_run"))
    (path,) = copy.glob("runs/*/frames.npy")
    frames = np.load(path)
    frames["angle_rad"] = 42
    for each in path.parent.glob("frames.*"):
        each.unlink()
    with closing(StreamWriter(path.parent, "frames", frames.dtype, sync_s=None)) as writer:
        writer.append(frames)
    header = open_store(copy)[-1]
    assert header.start["plan_name"] == "g_run"
    assert_whole(header, stand_in, 4)
    assert set(header.table("frames", fields=["angle_rad"])["angle_rad"]) == {42}
    assert set(header.xarray("frames")["angle_rad"].values) == {42}
    assert header.table("commands")["state"][1].shape == (48,)
    assert header.table("environment").empty
    assert rows_named(header.documents())["ticks", "v1_V"] == 40
    assert len(load_run(header).dwells) == 4
    uris = {doc.get("uri") for _, doc in Store(copy).documents("latest")}
    assert path.as_uri() in uris

    (path,) = copy.glob("runs/*/ticks.npy")
    path.write_bytes(path.read_bytes()[:-1] + b"\1")
    assert len(header.table("ticks")) == 30
    assert np.isnan(header.xarray("ticks")["time_s"].values).sum() == 10
    assert caplog.text.count("ticks.npy is damaged") == 2


def test_a_read_only_store_is_read_and_refuses_a_writer(written, tmp_path):
    copy = shutil.copytree(written.root, tmp_path / "archive")
    for path in [copy, *copy.rglob("*")]:
        path.chmod(0o555 if path.is_dir() else 0o444)
    script = """
import sys
from bigg import load_run, open_store
from bigg.store import Store
header = open_store(sys.argv[1])[-1]
print(len(header.table()), len(header.table("ticks")), len(load_run(header).ticks))
Store(sys.argv[1]).writer(real_time=False)
"""

    def obey_permissions():
        if os.geteuid() == 0:
            ctypes.CDLL(None).prctl(24, 1, 0, 0, 0)  # PR_CAPBSET_DROP, CAP_DAC_OVERRIDE.

    done = subprocess.run(
        [sys.executable, "-c", script, copy],
        capture_output=True,
        text=True,
        preexec_fn=obey_permissions,
    )
    assert done.stdout == "4 40 40\n", done.stderr
    assert "InputError: cannot write to the store" in done.stderr


def test_a_catalog_is_kept_in_its_place_until_it_is_unreadable(store, campaign):
    (uid,) = campaign.engine(count([det], 2))
    folder = store.root / "catalog"
    open_store(store.location)
    for left in (None, b"SQLite format 3\0 and then no more" * 9):
        app.disconnect(folder)
        (folder / "witness").touch()
        if left is not None:
            (folder / "catalog.db").write_bytes(left)
        assert len(open_store(store.location)[uid].xarray()["det"]) == 2
        assert (folder / "witness").exists() == (left is None)
    app.disconnect(folder)
    (folder / "catalog.db").write_bytes(b"")
    assert not app._is_usable(folder, (folder / "made-for.txt").read_bytes())


def test_a_reader_follows_a_run_through_its_kill(store, start_writing, stand_in, monkeypatch):
    db = open_store(store.location)
    assert not store.root.exists()
    child = start_writing(store.location, 3)
    header = db[-1]
    assert not header.stop
    assert_whole(header, stand_in, 3)

    child.stdin.write(b"go on\n")
    child.stdin.flush()
    while int(child.stdout.readline()) < 8:
        pass
    child.kill()
    child.wait()

    # Recovery dies at its last step. The events are in by then, and must not go in twice.
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(mirror, "truncate_json_overflow", cut_short_at_the_stop(mirror))
        db[-1]
    header, data = db[-1], store.load("latest")
    assert header.stop["reason"].startswith("interrupted")
    assert list(header.table()["start_s"]) == list(data.dwells["start_s"])
    assert list(header.table("ticks")["time_s"]) == list(data.ticks["time_s"])


def cut_short_at_the_stop(module):
    prepare = module.truncate_json_overflow

    def prepare_or_die(metadata):
        if "stop" in metadata:
            raise KeyboardInterrupt
        return prepare(metadata)

    return prepare_or_die


def test_a_stuck_catalog_does_not_hold_up_a_run(store, campaign):
    with lock(store.root / "catalog.lock"):
        assert store.find(campaign.run(3)).status == "success"


def test_stock_plans_are_stored_with_their_arrays(lab):
    lab.engine(scan([det], motor, 0, 1, 3))
    db, scan_id = open_store(lab.store.root), lab.engine.md["scan_id"]
    (uid,) = lab.engine(count([Signal(name="spectrum", value=np.arange(100.0))], 2), sample="new")
    assert list(db[scan_id].table()["motor"]) == [0, 0.5, 1]
    assert np.array_equal(db[-1].table()["spectrum"][2], np.arange(100.0))
    assert [header.start["uid"] for header in db(sample="new")] == [uid]


class Sequence:
    """A detector that gives these readings in turn."""

    parent = None

    def __init__(self, name, dtype, readings):
        self.name, self._dtype, self._readings = name, dtype, iter(readings)

    def read(self):
        return {self.name: {"value": next(self._readings), "timestamp": 0.0}}

    def describe(self):
        return {self.name: {"source": "test", "dtype": self._dtype, "shape": []}}


def test_no_run_hides_a_later_one_whatever_it_holds(lab):
    odd = {
        "three": ("array", [[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]]),
        "ragged": ("array", [[1], [1, 2], []]),
        "mixed": ("number", [1, "overload", {"a": 2}, 2**70]),
        "SELECT; a-b": ("number", [1.5, 2.5]),
    }
    db, uids = open_store(lab.store.root), []
    for name, (dtype, readings) in odd.items():
        uids += lab.engine(count([Sequence(name, dtype, readings)], len(readings)))
        assert [np.asarray(cell).tolist() for cell in db[-1].table()[name]] == readings
    uids += lab.engine(count([det]))
    assert db[uids[0]].xarray()["three"].values.tolist() == odd["three"][1]
    assert [db[i].start["uid"] for i in range(-5, 0)] == uids


@pytest.mark.parametrize("is_read_meanwhile", [False, True])
def test_a_point_taken_again_after_a_pause_replaces_the_first(lab, is_read_meanwhile):
    detectors = [Sequence("x", "number", range(5)), Sequence("xy", "array", np.eye(5))]

    @bpp.run_decorator()
    def plan():
        for point in range(4):
            yield from bps.checkpoint()
            yield from bps.trigger_and_read(detectors)
            if point == 0:
                yield from bps.pause()

    db = open_store(lab.store.root)
    with pytest.raises(RunEngineInterrupted):
        lab.engine(plan())
    if is_read_meanwhile:
        assert list(db[-1].table()["x"]) == [0]
    lab.engine.resume()
    header = db[-1]
    served = header.xarray()
    assert list(header.table()["x"]) == list(served["x"]) == [1, 2, 3, 4]
    assert np.array_equal(served["xy"], np.eye(5)[1:])


def test_a_campaign_runs_beside_blueskys_own_writer(tmp_path, open_session):
    storage = [str(tmp_path), f"sqlite:///{tmp_path}/tables.db"]
    with Context.from_app(build_app(in_memory(writable_storage=storage))) as context:
        theirs = from_context(context)
        with open_session(tmp_path / "store", "schedule.dwell=7min") as session:
            session.RE.subscribe(TiledWriter(theirs, batch_size=10**6))
            (uid,) = session.RE(g_run(session.bench, "cavendish", "35min"))
        ours = session.store.load(uid)
        assert theirs[uid].stop["exit_status"] == "success"
        for stream, table, column in (
            ("primary", ours.dwells, "angle_rad"),
            ("log", ours.log, "time_s"),
        ):
            assert list(theirs[uid][stream].read()[column]) == list(table[column]) != []
        ticks = mirror.child(mirror.child(theirs, uid), "ticks")
        assert ticks["ticks-time_s"].shape == (len(ours.ticks),)
