"""The store without its catalog: what `bigg runs` and the analysis see."""

import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from bluesky import plan_stubs as bps
from bluesky.plans import count
from event_model import compose_run
from ophyd.sim import det

from bigg import load_run
from bigg.core.errors import InputError
from bigg.store import Store


def store_empty_run(store, uid, **start):
    writer = store.writer(real_time=False)
    run = compose_run(uid=uid, metadata={"plan_name": "g_run", **start})
    writer("start", run.start_doc)
    writer("stop", run.compose_stop())


def test_run_after_run_comes_back_as_written(store, campaign, stand_in):
    uids = [campaign.run(4), campaign.run(7, first=10)]
    for uid, first, last in zip(uids, (0, 10), (4, 17), strict=True):
        data = store.load(uid)
        assert list(data.dwells["start_s"]) == list(range(first, last))
        assert np.array_equal(
            data.ticks.to_records(index=False), stand_in.rows("ticks", first, last)
        )
        assert np.array_equal(data.rows("frames"), stand_in.rows("frames", first, last))
        assert data.bridge.empty and "capacitance_F" in data.bridge
        assert data.metadata["status"] == "success"
    assert [run.start["scan_id"] for run in store.runs()] == [1, 2]


def test_documents_are_the_engines_and_name_every_row_once(store, campaign, rows_named):
    uid = campaign.run(6)
    stored = list(store.documents(uid))
    assert json.dumps(stored) == json.dumps(campaign.emitted)
    named = rows_named(stored)
    assert (named["ticks", "v1_V"], named["frames", "valid"]) == (60, 180)
    keys = next(doc["data_keys"] for _, doc in stored if doc.get("name") == "ticks")
    units = [
        keys[f"ticks-{name}"].get("units") for name in ("torque_Nm", "v1_V", "time_s", "flags")
    ]
    assert units == ["N m", "V", "s", None]


def test_a_chain_is_one_run_under_any_of_its_names(store, campaign, stand_in):
    first = campaign.run(2)
    other = campaign.run(1)
    second = campaign.run(3, first=2, campaign=first, resumes=first)
    assert [(run.uid, run.dwells) for run in store.runs()] == [(first, 5), (other, 1)]
    for ref in (first, second, second[:8].upper(), "1", 3, "latest"):
        assert store.find(ref).uids == [first, second]
    data = store.load(second)
    assert list(data.dwells["restart"]) == [0, 0, 1, 1, 1]
    assert np.array_equal(data.ticks["time_s"], stand_in.rows("ticks", 0, 5)["time_s"])
    frames = stand_in.rows("frames", 0, 5)
    for which in (slice(50, 70), slice(-5, None), slice(1, None, 47), slice(99, 3, -7), slice(0)):
        assert np.array_equal(data.rows("frames", which), frames[which])
    commands = data.rows("commands")
    assert np.array_equal(frames["time_s"][commands["frame"]], commands["time_s"])


def test_latest_is_the_campaign_stored_last_whatever_the_twins_clock_said(store, campaign):
    writer = store.writer(real_time=False)
    writer("start", {"uid": "from-the-future", "time": 4e9, "plan_name": "g_run"})
    writer("stop", {"run_start": "from-the-future", "time": 4e9, "exit_status": "success"})
    uid = campaign.run(1)
    (counted,) = campaign.engine(count([det], 3))
    assert store.find("latest").uid == uid
    assert (store.runs()[-1].uid, store.runs()[-1].dwells) == (counted, 0)
    assert store.load(counted).dwells.empty


def test_later_runs_stay_later_when_the_clock_is_set_back(store, campaign, monkeypatch):
    first = campaign.run(1)
    now = time.time
    monkeypatch.setattr(time, "time", lambda: now() - 86400)
    second = campaign.run(1)
    assert Store(store.root).find("latest").uid == second
    resumed = campaign.run(1, first=1, campaign=first, resumes=first)
    assert [run.uids for run in store.runs()] == [[first, resumed], [second]]
    assert store.find("latest").uid == first


def test_a_chain_that_was_stored_under_a_clock_set_back_keeps_its_order(store, monkeypatch):
    monkeypatch.setattr(store, "next_stored_s", iter([3e9, 2e9, 1e9]).__next__)
    store_empty_run(store, "a", scan_id=1)
    store_empty_run(store, "b", scan_id=2, campaign="a", resumes="a")
    store_empty_run(store, "c", scan_id=3, campaign="a", resumes="b")
    assert store.find("latest").uids == ["a", "b", "c"]


def test_runs_that_begin_at_once_get_scan_ids_of_their_own(store):
    store_empty_run(store, "earlier", scan_id=4)
    with ThreadPoolExecutor(4) as threads:
        taken = threads.map(lambda _: Store(store.root).next_scan_id(), range(4))
    assert sorted(taken) == [5, 6, 7, 8]


@pytest.mark.parametrize(
    ("ref", "sentence"),
    [("7ab", "fits 2 runs"), ("5", "fits 2 runs"), ("7", "no run '7'"), ("", "no run ''")],
)
def test_ambiguous_and_unknown_names(store, ref, sentence):
    store_empty_run(store, "7ab1", scan_id=5)
    store_empty_run(store, "7ab2", scan_id=5)
    with pytest.raises(InputError, match=sentence):
        store.find(ref)


def test_a_failed_run_keeps_its_cause(store, campaign):
    def fail():
        yield from bps.open_run()
        raise RuntimeError("the fibre broke")

    with pytest.raises(RuntimeError):
        campaign.engine(fail())
    (listed,) = (run.to_json() for run in store.runs())
    assert (listed["status"], listed["reason"]) == ("failed", "the fibre broke")


def test_a_newer_format_is_listed_but_not_read(store):
    store_empty_run(store, "newer", format_version=99)
    assert len(store.runs()) == 1
    with pytest.raises(InputError, match=r"format 99.*upgrade"):
        store.load("newer")


def test_the_default_store_is_that_of_the_environment_or_else_bigg_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BIGG_STORE", "")
    assert Store().root == tmp_path / "bigg-data"
    monkeypatch.setenv("BIGG_STORE", "lab")
    assert (Store().root, Store("other").root) == (tmp_path / "lab", tmp_path / "other")


def test_a_server_named_without_http_does_not_become_a_folder():
    with pytest.raises(InputError, match="write http://localhost:1,"):
        Store("localhost:1")


def test_a_stock_plan_is_exported_with_its_table(store, campaign, cli, tmp_path):
    campaign.engine(count([det], 3))
    assert cli("export", 1, "--store", store.root, "--out", "out")[0] == 0
    assert len((tmp_path / "out" / "tables" / "primary.csv").read_text().splitlines()) == 4


def test_reading_creates_nothing(store):
    assert store.runs() == []
    store.check_space(0)
    with pytest.raises(InputError, match="no runs in the store"):
        store.load("latest")
    assert not store.root.exists()


def test_no_room_and_no_folder_are_refused_beforehand(tmp_path, store):
    with pytest.raises(InputError, match="GB free"):
        store.check_space(1e18)
    (tmp_path / "file").touch()
    for location in (tmp_path / "file", tmp_path / "file" / "below"):
        with pytest.raises(InputError, match="a file is in the way"):
            Store(location).writer(real_time=False)


def test_the_command_lists_runs_without_loading_tiled(store, campaign, cli):
    uid = campaign.run(2, note="[red]=1+1\x1b[2J\nnext")
    command = [sys.executable, "-X", "importtime", "-m", "bigg", "runs", "--store", store.root]
    listing = subprocess.run(command, capture_output=True, text=True, check=True)
    assert listing.stdout.splitlines()[1].endswith("success  [red]=1+1 [2J next")
    assert "| tiled" not in listing.stderr and "| pandas" not in listing.stderr
    (listed,) = json.loads(cli("runs", "--store", store.root, "--json")[1])
    assert listed.items() >= {"uid": uid, "mode": "servo", "status": "success", "dwells": 2}.items()


def test_a_run_loads_under_each_of_its_names(cli, folder, clean, tmp_path):
    cli("export", 1, "--out", "exported")
    cli("archive", 1, "--out", "bag")
    for name in ("latest", 1, folder.name[:8], "exported", tmp_path / "exported", "bag", clean):
        assert load_run(name).ticks["v1_V"].equals(clean.ticks["v1_V"])
    assert load_run(clean.uid, store="bag/data").uid == clean.uid
    with pytest.raises(InputError, match="no runs in the store"):
        load_run("latest", store="elsewhere")


def test_loading_a_run_does_not_import_tiled(original):
    script = "import bigg, sys; bigg.load_run(store=sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script, original.root], text=True)
    assert "pandas" in loaded.split() and not {"tiled", "databroker"} & set(loaded.split())
