"""A real Tiled server on a real PostgreSQL, started as a user would."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import httpx2
import numpy as np
import pandas as pd
import pytest
from bluesky.plans import count
from ophyd.sim import det

from bigg import load_run, note, open_store
from bigg.core.errors import InputError
from bigg.store import Store

pytestmark = pytest.mark.xdist_group("server")

KEY = "a0b1c2d3e4f5secret"


class Server:
    def __init__(self, folder):
        self.folder, self.url = folder, "http://127.0.0.1:0"

    def start(self):
        port = self.url.rpartition(":")[2]
        self.process = subprocess.Popen(
            [sys.executable, "-m", "bigg", "serve", self.folder, "--port", port, "--json"],
            stdout=subprocess.PIPE,
            env=os.environ | {"BIGG_API_KEY": KEY},
        )
        with self.process.stdout as output:
            self.url = json.loads(b"".join(iter(output.readline, b"}\n")) + b"}")["url"]

    def stop(self):
        self.process.terminate()
        assert self.process.wait() == 0
        assert not (self.folder / "postgres" / "data" / "postmaster.pid").exists()


@pytest.fixture(scope="module")
def server():
    folder = Path(tempfile.mkdtemp())  # Under root, PostgreSQL's account cannot reach pytest's.
    folder.chmod(0o755)
    server = Server(folder)
    server.start()
    yield server
    server.stop()
    shutil.rmtree(folder)


@pytest.fixture(autouse=True)
def key_and_spool(monkeypatch, tmp_path_factory):
    """With one spool, the tests share the process that uploads."""
    monkeypatch.setenv("BIGG_SPOOL", str(tmp_path_factory.getbasetemp() / "spool"))
    monkeypatch.setenv("BIGG_API_KEY", KEY)
    monkeypatch.delenv("TILED_API_KEY", raising=False)


def test_a_killed_and_resumed_campaign_reaches_another_host_through_an_outage(
    server, stand_in, start_writing, rows_named, tmp_path, monkeypatch
):
    store = Store(server.url)
    child = start_writing(server.url, 3)
    assert len(open_store(server.url)[-1].table("ticks")) == 30
    child.kill()
    child.wait()
    first = store.find("latest").uid

    campaign = stand_in.Campaign(store)
    campaign.run(
        2, first=3, campaign=first, resumes=first, after=lambda dwell: dwell == 3 and server.stop()
    )
    assert "cannot reach" in campaign.writer.catalog_problem
    assert campaign.writer.problem is None
    spooled = store.load("latest")
    assert [doubt.code for doubt in spooled.doubts] == ["server_away"]
    frames = spooled.rows("frames")
    note(bench="The server is down", store=store)

    server.start()
    store.prepare()
    assert not (store.streams_root / first).exists()
    assert not any(KEY.encode() in path.read_bytes() for path in store.root.rglob("*.*"))
    shutil.rmtree(store.root)

    monkeypatch.setenv("BIGG_SPOOL", str(tmp_path / "another host"))
    other = Store(server.url + "/")
    assert (other.runs()[-1].status, other.runs()[-1].dwells) == ("success", 5)
    assert other.next_scan_id() == other.runs()[-1].records[-1].start["scan_id"] + 1
    assert other.bench_notes()[-1].text == "The server is down"
    db = open_store(server.url)
    header = db[-1]
    assert not db(plan_name="bench")
    served = load_run(header)
    pd.testing.assert_frame_equal(served.dwells, spooled.dwells)
    pd.testing.assert_frame_equal(served.ticks, spooled.ticks)
    assert np.array_equal(served.rows("frames"), frames)
    assert served.config == spooled.config
    assert len(header.table()) == 2
    documents = list(other.documents(first))
    assert [name for name, _ in documents].count("event") == 5
    assert rows_named(header.documents())["ticks", "time_s"] == 20


def test_a_campaign_goes_to_a_server_and_back_with_all_its_rows_and_notes(
    server, cli, tmp_path, monkeypatch
):
    def do(*arguments, store=server.url):
        status, printed, said = cli(*arguments, "--store", store, "--json")
        assert status == 0, said
        return json.loads(printed)

    brief = ("--set", "schedule.swings=1", "--set", "schedule.dwell=15min")
    first = do("run", "--duration", "2h", *brief)
    uid, spool = first["uid"], Store(server.url)
    do("note", uid, "from the spool")
    do("note", "--bench", "A new strip")
    monkeypatch.setenv("BIGG_SPOOL", str(tmp_path / "another host"))
    do("note", uid, "from afar")
    do("note", "--bench", "Pumped down")
    assert do("analyze", uid[:8])["G"] == first["G"]
    do("archive", uid, "--out", "back")

    for path in (spool.streams_root / uid).glob("*.npy"):
        assert Path("back/data/runs", uid, path.name).read_bytes() == path.read_bytes()
    ours, theirs = Store(spool.root).load(uid), Store("back/data").load(uid)
    pd.testing.assert_frame_equal(theirs.dwells, ours.dwells)
    pd.testing.assert_frame_equal(theirs.log, ours.log)
    assert (theirs.metadata, theirs.warnings) == (ours.metadata, ())
    assert [each.text for each in theirs.notes] == ["from the spool", "from afar"]
    bench = [each.text for each in Store("back/data").bench_notes()]
    assert bench[-2:] == ["A new strip", "Pumped down"]
    refits = (do("analyze", name, "--refit", store=spool.root)["G"] for name in ("back", uid))
    assert next(refits) == next(refits)

    (record,) = Store(server.url).find(uid).records
    column = record._node.base["bridge"].base["capacitance_F"]
    column.patch(column[:1] * 1.01, offset=0)
    assert "damaged" in Store(server.url).load(uid).warnings[0]


def test_an_archive_is_imported_to_a_server(server, cli, store, campaign, tmp_path, monkeypatch):
    (uid,) = campaign.engine(count([det], 3))
    note(uid, "lorry", store=store)
    note(bench="Moved to the cellar", store=store)
    cli("archive", uid, "--out", "bag", "--store", store.root)
    assert cli("import", "bag", "--store", server.url)[0] == 0
    monkeypatch.setenv("BIGG_SPOOL", str(tmp_path / "another host"))
    other = Store(server.url)
    assert [each.text for each in other.find(uid).notes] == ["lorry"]
    assert other.bench_notes()[-1].text == "Moved to the cellar"
    assert len(other.load(uid).tables["primary"]) == 3


@pytest.mark.parametrize(
    "path",
    [
        *("/", "/ui/index.html", "/static/default_ui_settings.yml", "/docs", "/openapi.json"),
        *("/api/v1/asset/manifest/", "/api/v1/revisions/", "/zarr/v2/.zgroup", "/api/graphql"),
    ],
)
def test_what_bigg_does_not_use_is_not_served_even_with_the_key(server, path):
    answer = httpx2.get(server.url + path, headers={"Authorization": f"Apikey {KEY}"})
    assert (answer.status_code, answer.json()) == (404, {"detail": "Not Found"})


@pytest.mark.parametrize("route", ["metadata", "search", "container/full", "array/full"])
def test_what_is_served_needs_the_key(server, route):
    assert httpx2.get(f"{server.url}/api/v1/{route}/").status_code == 401


@pytest.mark.parametrize(("key", "sentence"), [("wrong", "refuses the key"), ("", "needs a key")])
def test_a_wrong_key_is_refused_before_a_run(server, monkeypatch, key, sentence):
    monkeypatch.setenv("BIGG_API_KEY", key)
    with pytest.raises(InputError, match=sentence):
        Store(server.url).writer(real_time=True)


@pytest.mark.parametrize(
    "url", ["http://127.0.0.1:1/?api_key=SECRET", "http://me:SECRET@127.0.0.1:1", "ftp://SECRET"]
)
def test_a_secret_in_the_url_is_refused_and_not_repeated(url):
    with pytest.raises(InputError) as refusal:
        Store(url)
    assert "SECRET" not in str(refusal.value)
