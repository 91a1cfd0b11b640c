"""A store that 0bf6a3a wrote: a campaign on the twin, killed after its fifth dwell."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest

from bigg.store import Store

G_OF_RELEASE = 6.673705731480402e-11


@pytest.fixture
def folder(tmp_path):
    with tarfile.open(Path(__file__).with_name("format-1-store.tar.xz")) as packed:
        packed.extractall(tmp_path / "bigg-data", filter="data")
    return next((tmp_path / "bigg-data" / "runs").iterdir())


def test_it_opens_whole_as_unverified(cli, folder):
    data = Store().load("latest")
    assert (len(data.dwells), data.warnings) == (5, ())
    for stream in ("ticks", "bridge", "environment", "frames", "bursts", "commands"):
        assert data.rows(stream).tobytes() == np.load(folder / f"{stream}.npy").tobytes()
    assert data.ticks.to_records(index=False).tobytes() == data.rows("ticks").tobytes()
    result = json.loads(cli("analyze", "latest", "--json")[1])
    assert result["G"]["value"] == pytest.approx(G_OF_RELEASE, rel=1e-9, abs=0)
    status, printed, _ = cli("runs", "--check")
    assert status == 0 and "unverified" in printed


def test_it_is_resumed_and_its_files_stay_as_they_are(cli, folder):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    status, _, said = cli("resume")
    assert status == 0 and "damaged" not in said, said
    run = Store().find("latest")
    assert (run.status, [each.start["format_version"] for each in run.records]) == (
        "success",
        [1, 3],
    )
    assert run.dwells > 5
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_damaged_start_does_not_make_the_run_vanish(cli, folder):
    path = folder / "journal.txt"
    path.write_bytes(path.read_bytes().replace(b'"g_run"', b'"f_run"', 1))
    assert "damaged" in cli("runs")[1]
    assert cli("runs", "--check")[0] == 1
    status, _, said = cli("analyze", "latest")
    assert status == 2 and "journal.txt is damaged" in said


def test_a_header_that_names_another_column_is_damaged(folder):
    path = folder / "bridge.npy"
    path.write_bytes(path.read_bytes().replace(b"'pair'", b"'qair'", 1))
    assert "bridge.npy is damaged" in Store(folder.parents[1]).load("latest").warnings[0]
