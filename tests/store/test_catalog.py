"""The store as databroker sees it."""

import ctypes
import os
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pytest
from bluesky.plans import count, scan
from ophyd import Signal
from ophyd.sim import det, motor

from bigg.store import Store, load_run, mirror, open_store
from bigg.store.locks import lock

pytestmark = pytest.mark.xdist_group("catalog")


def catalogued(store):
    """Return the runs that the catalog's own file holds to their end."""
    with closing(sqlite3.connect(store.root / "catalog" / "catalog.db")) as db:
        query = "SELECT key FROM nodes WHERE json_extract(metadata, '$.stop') IS NOT NULL"
        return [key for (key,) in db.execute(query)]


def assert_whole(header, stand_in, dwells):
    table = header.table()
    assert list(table["start_s"]) == list(range(dwells))
    assert np.array_equal(table["v1_V"], np.resize([1, np.nan, 2.5], dwells), equal_nan=True)
    ticks = header.table("ticks").to_records(index=False)
    assert np.array_equal(ticks, stand_in.rows("ticks", 0, dwells))


@pytest.fixture(scope="module")
def written(tmp_path_factory, stand_in):
    """A store that no test opens, only copies."""
    store = Store(tmp_path_factory.mktemp("written"))
    campaign = stand_in.Campaign(store, catalog=True)
    uid = campaign.run(4)
    assert campaign.writer.catalog_problem is None
    assert catalogued(store) == [uid]
    return store


def test_a_copy_reads_its_own_files_and_has_valid_documents(
    written, tmp_path, stand_in, rows_named
):
    copy = shutil.copytree(written.root, tmp_path / "für später #2 (100%)")
    (path,) = copy.glob("runs/*/frames.npy")
    frames = np.load(path, mmap_mode="r+")
    frames["angle_rad"] = 42
    frames.flush()
    header = open_store(copy)[-1]
    assert_whole(header, stand_in, 4)
    assert set(header.table("frames", fields=["angle_rad"])["angle_rad"]) == {42}
    assert header.table("commands")["state"][1].shape == (48,)
    assert header.table("environment").empty
    assert rows_named(header.documents())["ticks", "v2_V"] == 40
    assert len(load_run(header).dwells) == 4
    uris = {doc.get("uri") for _, doc in Store(copy).documents("latest")}
    assert path.as_uri() in uris


def test_a_read_only_store_is_read_and_refuses_a_writer(written, tmp_path):
    copy = shutil.copytree(written.root, tmp_path / "archive")
    for path in [copy, *copy.rglob("*")]:
        path.chmod(0o555 if path.is_dir() else 0o444)
    script = """
import sys
from bigg.store import Store, load_run, open_store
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


@pytest.mark.parametrize("left", [b"", b"SQLite format 3\0 and then no more" * 9])
def test_an_unfinished_or_damaged_catalog_is_made_again(written, tmp_path, stand_in, left):
    copy = shutil.copytree(written.root, tmp_path / "copy")
    (copy / "catalog" / "catalog.db").write_bytes(left)
    assert_whole(open_store(copy)[-1], stand_in, 4)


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


def test_a_stuck_catalog_does_not_hold_up_a_real_time_run(store, stand_in):
    campaign = stand_in.Campaign(store, real_time=True, catalog=True)
    with lock(store.root / "catalog.lock"):
        uid = campaign.run(3)
        assert store.find(uid).status == "success"
        assert not (store.root / "catalog").exists()
    marks, deadline = store.root / "catalog" / "held.json", time.monotonic() + 120
    while not marks.exists() and time.monotonic() < deadline:
        time.sleep(0.1)
    with lock(store.root / "catalog.lock"):
        assert catalogued(store) == [uid]


def test_stock_plans_are_stored_with_their_arrays(store, campaign):
    campaign.engine(scan([det], motor, 0, 1, 3))
    db = open_store(store.location)
    campaign.engine(count([Signal(name="spectrum", value=np.arange(100.0))], 2))
    assert list(db[1].table()["motor"]) == [0, 0.5, 1]
    assert np.array_equal(db[-1].table()["spectrum"][2], np.arange(100.0))
    assert [header.start["scan_id"] for header in db(plan_name="count")] == [2]
