"""Flipped bits, zeroed pages and truncations, in every file of a real campaign."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from bigg import analyze, load_config
from bigg.core.streamfile.layout import PIECE_BYTES
from bigg.store import Store, damage

PAGE = 4096
STREAMS = ("frames", "ticks", "bursts", "commands", "bridge", "environment")
TABLES = ("ticks", "bridge", "environment")


def flipped(data, at, bit=0):
    return data[:at] + bytes([data[at] ^ 1 << bit]) + data[at + 1 :]


def spoilings(data, rng):
    """Yield changed copies of a file. Half of the flips fall on its header or first lines."""
    for span in (min(len(data), 400), len(data)) * 4:
        yield flipped(data, int(rng.integers(span)), int(rng.integers(8)))
    yield flipped(data, len(data) - 1)
    for at in (0, int(rng.integers(len(data))) // PAGE * PAGE):
        yield data[:at] + bytes(len(data[at : at + PAGE])) + data[at + PAGE :]
    for size in (0, 50, int(rng.integers(len(data) - 2))):
        yield data[:size]


@pytest.mark.parametrize(
    "name",
    ["journal.txt", "documents.copy", *(f"{s}.{e}" for s in STREAMS for e in ("npy", "crc"))],
)
def test_no_damage_is_silent_and_none_costs_more_than_itself(folder, clean, name):
    path, store = folder / name, Store(folder.parents[1])
    whole = path.read_bytes()
    for spoilt in spoilings(whole, np.random.default_rng(len(name))):
        if spoilt == whole:
            continue
        path.write_bytes(spoilt)
        assert [each for each in damage.check(store.find("latest")) if each.file == path]
        data = store.load("latest")
        pd.testing.assert_frame_equal(data.dwells, clean.dwells)
        assert (data.config, data.metadata["status"]) == (clean.config, "success")
        for table in TABLES:
            ours, theirs = getattr(data, table), getattr(clean, table)
            kept = theirs[theirs["time_s"].isin(ours["time_s"])].reset_index(drop=True)
            assert ours.to_records(index=False).tobytes() == kept.to_records(index=False).tobytes()
            if lost := len(theirs) - len(ours):
                assert name == f"{table}.npy" and f"{name} is damaged" in data.warnings[0]
                most = PAGE + 2 * PIECE_BYTES + len(whole) - len(spoilt)
                assert lost * theirs.to_records(index=False).itemsize <= most


def test_a_flipped_bit_costs_one_dwell_and_is_named_with_its_time(cli, folder, clean):
    middle_s = clean.dwells["end_s"][4] - 100
    row, path = int(clean.ticks["time_s"].searchsorted(middle_s)), folder / "ticks.npy"
    ticks = np.load(path, mmap_mode="r+")
    ticks["v1_V"].view("u8")[row] ^= 1 << 50
    ticks.flush()

    result = json.loads(cli("analyze", "latest", "--json")[1])
    assert any("ticks.npy is damaged" in each for each in result["warnings"])
    without = load_config(settings={"analysis.exclude": [5]}).analysis
    expected = analyze(clean, clean.config.model_copy(update={"analysis": without}))
    assert result["G"] == expected.to_json()["G"]

    status, printed, _ = cli("runs", "--check", "--json")
    ((found,),) = (run["damage"] for run in json.loads(printed))
    assert (status, found["file"]) == (1, str(path))
    assert middle_s - 60 < found["from_s"] < middle_s < found["to_s"] < middle_s + 60

    cli("export", "latest", "--out", "out")
    cli("import", "out")
    for source in ("out", "latest"):
        assert "ticks.npy is damaged" in cli("analyze", source)[2]


def test_a_damaged_burst_is_not_fitted_again(cli, folder):
    path = folder / "bursts.npy"
    path.write_bytes(flipped(path.read_bytes(), 10**6, bit=7))
    result = json.loads(cli("analyze", "latest", "--refit", "--json")[1])
    assert "1 of the stored bursts are damaged" in "".join(result["warnings"])


def test_a_clean_store_is_intact(cli, folder):
    assert cli("runs", "--check")[:2] == (0, f"{folder.name[:8]}  intact\n")


def test_a_column_scaled_in_a_copy_is_refused(cli, folder):
    ticks = np.load(folder / "ticks.npy")
    ticks["v1_V"] *= 1.0001
    np.save(folder / "ticks.npy", ticks)
    status, _, said = cli("analyze", "latest")
    assert status == 2 and "damaged" in said


@pytest.mark.parametrize("name", ["journal.txt", "bridge.npy", "ticks.crc"])
def test_a_missing_file_is_named(folder, name):
    (folder / name).unlink()
    assert f"{name} is damaged" in Store(folder.parents[1]).load("latest").warnings[0]


def test_without_its_copy_a_damaged_line_costs_only_itself(folder, clean, rows_named):
    (folder / "documents.copy").unlink()
    whole = (folder / "journal.txt").read_bytes()
    event, datum = whole.index(b'"position":"cw"'), whole.index(b" stream_datum ")
    for at in (event, whole.rindex(b"\n", 0, event), whole.index(b"\n", event), datum):
        whole = flipped(whole, at)
    (folder / "journal.txt").write_bytes(whole)
    store = Store(folder.parents[1])
    data = store.load("latest")
    assert len(data.dwells) == len(clean.dwells) - 1
    assert "left out" in data.warnings[0]
    assert rows_named(store.documents("latest"))["ticks", "time_s"] == len(clean.ticks)


def test_damaged_frames_are_left_out_of_an_export(cli, folder, clean, caplog, tmp_path):
    path = folder / "frames.npy"
    path.write_bytes(flipped(path.read_bytes(), 10**6))
    frames = Store().load("latest").frames
    assert 0 < frames["angle_rad"].isna().sum() <= PIECE_BYTES // 17
    assert "damaged frames" in caplog.text
    assert cli("export", "latest", "--out", "out", "--frames", "--format", "hdf5")[0] == 0
    assert cli("import", "out")[0] == 0
    assert len(Store().load("latest").frames) == frames["time_s"].count()


def test_a_backup_taken_while_a_run_writes_is_not_called_damaged(store, campaign, tmp_path):
    def back_up(dwell):
        """Copy the rows, the checksums and the documents, each at another moment."""
        for name, patterns in (
            ("rows first", "npy crc txt copy"),
            ("rows last", "copy txt crc npy"),
        ):
            for path in store.streams_root.glob(f"*/*.{patterns.split()[dwell]}"):
                target = tmp_path / name / path.relative_to(store.root)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(path, target)

    campaign.run(4, after=back_up)
    for name in ("rows first", "rows last"):
        assert damage.check(Store(tmp_path / name).find("latest")) == []


@pytest.mark.parametrize("format", ["csv", "hdf5"])
def test_an_edited_export_is_analysed_and_said_to_be_edited(cli, folder, tmp_path, format):
    cli("export", "latest", "--out", "out", "--format", format)
    first = json.loads(cli("analyze", "out", "--json")[1])
    assert not any("edited" in each for each in first["warnings"])
    with (tmp_path / "out" / "run.toml").open("a") as file:
        file.write("# Looked at.\n")
    second = json.loads(cli("analyze", "out", "--json")[1])
    assert second["G"] == first["G"]
    assert any("edited" in each and "run.toml" in each for each in second["warnings"])
    (tmp_path / "out" / "SHA256SUMS").unlink()
    assert "edited" in cli("analyze", "out")[2]
