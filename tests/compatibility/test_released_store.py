"""Stores that earlier releases wrote, with what those releases made of them. See make_store.py."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest

import bigg
from bigg.store import Store


def unpack(version, folder):
    with tarfile.open(Path(__file__).with_name(f"format-{version}.tar.xz")) as packed:
        packed.extractall(folder, filter="data")
    return json.loads((folder / "released.json").read_text()) | {"version": version}


@pytest.fixture(params=[1, 2], ids=["format 1", "format 2"])
def released(request, cli, tmp_path, monkeypatch):
    monkeypatch.setenv("BIGG_ENVELOPES", str(tmp_path / "envelopes"))
    return unpack(request.param, tmp_path)


@pytest.fixture
def folder(cli, tmp_path):
    """The folder of a run of format 1."""
    uid = unpack(1, tmp_path)["uids"]["killed"]
    return tmp_path / "bigg-data" / "runs" / uid


def stored_files():
    return {path: path.read_bytes() for path in Store().streams_root.glob("*/*")}


def assert_same_result(uid, old):
    new = bigg.analyze(uid).to_json()
    assert new["blinded"] == old["blinded"]
    assert abs(new["G"]["value"] - old["G"]["value"]) < 0.01 * old["G"]["u_a"]


def test_every_run_opens_whole(released):
    listed = bigg.runs(check=True).to_json()
    for new, old in zip(listed, released["runs"], strict=True):
        assert {key: new[key] for key in old} == old
        assert new["check"] == ("intact" if released["version"] > 1 else "unverified")
        data = bigg.load_run(new["uid"])
        assert len(data.dwells) == old["dwells"]
        assert "damaged" not in [doubt.code for doubt in data.doubts]
        for stream in ("ticks", "bridge", "environment", "frames", "bursts"):
            paths = [Store().streams_root / uid / f"{stream}.npy" for uid in old["uids"]]
            rows = b"".join(np.load(path).tobytes() for path in paths if path.exists())
            assert data.rows(stream).tobytes() == rows
        assert data.ticks.to_records(index=False).tobytes() == data.rows("ticks").tobytes()


def test_each_gives_its_result_and_the_blind_ones_unblind(released):
    before, uids = stored_files(), released["uids"]
    for name, old in released["results"].items():
        if name == "resumed":  # A blind rehearsal no longer has the factor of the real data.
            rehearsal = bigg.analyze(uids[name]).to_json()
            assert rehearsal["blinded"]
            assert rehearsal["G"]["value"] != released["unblinded"][name]["G"]["value"]
        else:
            assert_same_result(uids[name], old)
    for name, old in released["unblinded"].items():
        bigg.unblind(uids[name], yes=True)
        assert_same_result(uids[name], old)
    assert stored_files() == before


def test_a_killed_run_is_resumed_and_its_files_stay_as_they_are(cli, released):
    before, uid = stored_files(), released["uids"]["killed"]
    dwells = Store().find(uid).dwells
    status, _, said = cli("resume", uid)
    assert status == 0 and "damaged" not in said, said
    run = Store().find(uid)
    assert run.status == "success" and run.dwells > dwells
    assert [record.start["format_version"] for record in run.records] == [released["version"], 3]
    assert before.items() <= stored_files().items()


def test_databroker_opens_a_store_that_has_the_releases_catalog(cli, tmp_path):
    uids = unpack(2, tmp_path)["uids"]
    db = bigg.open_store()
    assert len(db[uids["count"]].xarray()["time"]) == 3
    ticks = np.load(Store().streams_root / uids["killed"] / "ticks.npy")
    assert np.array_equal(db[uids["killed"]].xarray("ticks")["time_s"], ticks["time_s"])


def test_a_damaged_start_does_not_make_the_run_vanish(cli, folder):
    path = folder / "journal.txt"
    path.write_bytes(path.read_bytes().replace(b'"g_run"', b'"f_run"', 1))
    assert "damaged" in cli("runs")[1]
    assert cli("runs", "--check")[0] == 1
    for command in (["analyze"], ["archive", "--out", "bag"]):
        status, _, said = cli(*command, folder.name)
        assert status == 2 and "journal.txt is damaged" in said


def test_a_header_that_names_another_column_is_damaged(folder):
    path = folder / "ticks.npy"
    path.write_bytes(path.read_bytes().replace(b"'flags'", b"'glags'", 1))
    assert "ticks.npy is damaged" in Store().load(folder.name).warnings[0]
