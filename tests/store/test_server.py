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

from bigg import load_run, open_store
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
def key(monkeypatch):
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

    server.start()
    store.prepare()
    assert not (store.streams_root / first).exists()
    assert not any(KEY.encode() in path.read_bytes() for path in store.root.rglob("*.*"))
    shutil.rmtree(store.root)

    monkeypatch.setenv("BIGG_SPOOL", str(tmp_path / "another host"))
    other = Store(server.url + "/")
    assert (other.runs()[-1].status, other.runs()[-1].dwells) == ("success", 5)
    assert other.next_scan_id() == other.runs()[-1].records[-1].start["scan_id"] + 1
    header = open_store(server.url)[-1]
    served = load_run(header)
    pd.testing.assert_frame_equal(served.dwells, spooled.dwells)
    pd.testing.assert_frame_equal(served.ticks, spooled.ticks)
    assert np.array_equal(served.rows("frames"), frames)
    assert served.config == spooled.config
    assert len(header.table()) == 2
    documents = list(other.documents(first))
    assert [name for name, _ in documents].count("event") == 5
    assert rows_named(header.documents())["ticks", "time_s"] == 20


def test_a_real_campaign_gives_the_same_G_on_another_host(server, cli, tmp_path, monkeypatch):
    def answer(*arguments):
        status, printed, said = cli(*arguments, "--store", server.url, "--json")
        assert status == 0, said
        return json.loads(printed)

    brief = ("--set", "schedule.swings=1", "--set", "schedule.dwell=15min")
    first = answer("run", "--duration", "2h", *brief)
    monkeypatch.setenv("BIGG_SPOOL", str(tmp_path / "another host"))
    assert answer("analyze", first["uid"][:8])["G"] == first["G"]


def test_a_run_goes_to_a_server_and_back_with_all_its_rows_and_notes(
    server, cli, folder, tmp_path, monkeypatch
):
    def do(*arguments):
        status, printed, said = cli(*arguments, "--json")
        assert status == 0, said
        return json.loads(printed)

    uid = folder.name
    do("note", uid, "lorry", "--from", "3h", "--to", "3.1h", "--bad")
    do("archive", uid, "--out", "there")
    do("import", "there", "--store", server.url)
    do("note", uid, "from the spool", "--store", server.url)
    monkeypatch.setenv("BIGG_SPOOL", str(tmp_path / "another host"))
    do("note", uid, "from afar", "--store", server.url)
    do("archive", uid, "--out", "back", "--store", server.url)

    returned = tmp_path / "back" / "data" / "runs" / uid
    for path in folder.glob("*.npy"):
        assert (returned / path.name).read_bytes() == path.read_bytes()
    ours, theirs = Store().load(uid), Store("back/data").load(uid)
    pd.testing.assert_frame_equal(theirs.dwells, ours.dwells)
    pd.testing.assert_frame_equal(theirs.log, ours.log)
    assert (theirs.metadata, theirs.warnings) == (ours.metadata, ())
    assert [note.text for note in theirs.notes] == ["lorry", "from the spool", "from afar"]
    assert do("analyze", "back", "--refit")["G"] == do("analyze", uid, "--refit")["G"]

    (record,) = Store(server.url).find(uid).records
    column = record._node.base["bridge"].base["capacitance_F"]
    column.patch(column[:1] * 1.01, offset=0)
    assert "damaged" in Store(server.url).load(uid).warnings[0]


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
