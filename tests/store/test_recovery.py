"""Kills, torn files and full disks."""

import errno
import time

import numpy as np
import pytest

from bigg.store.folder import journal


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("dwells", [1, 23])
def test_a_kill_loses_no_dwell_that_was_reported(
    store, start_writing, stand_in, rows_named, dwells
):
    child = start_writing(store.location, dwells, hang=False)
    assert store.find("latest").status == "running"
    live = store.load("latest")
    assert len(live.ticks) >= 10 * len(live.dwells) >= 10 * dwells
    child.kill()
    reported = max([dwells, *map(int, child.stdout.read().split())])
    child.wait()

    before = contents(store.root)
    data = store.load("latest")
    assert data.metadata["status"] == "interrupted"
    assert list(data.dwells["start_s"]) in (list(range(reported)), list(range(reported + 1)))
    assert len(data.ticks) >= 10 * len(data.dwells)
    expected = stand_in.rows("ticks", 0, len(data.ticks) // 10)
    assert np.array_equal(data.ticks.to_records(index=False), expected)
    documents = list(store.documents("latest"))
    assert rows_named(documents)["ticks", "flags"] == len(data.ticks)
    assert documents[-1][1]["exit_status"] == "abort"
    assert [doc["uid"] for _, doc in store.documents("latest")] == [d["uid"] for _, d in documents]
    assert contents(store.root) == before


def test_a_journal_cut_anywhere_opens(store, campaign, rows_named, caplog):
    path = store.streams_root / campaign.run(3) / journal.JOURNAL
    whole = path.read_bytes()
    for size in np.linspace(0, len(whole) - 1, 40, dtype=int):
        path.write_bytes(whole[:size])
        names = [line.split()[2] for line in whole[:size].split(b"\n")[:-1]]
        expected = [("interrupted", names.count(b"event"))] * (b"start" in names)
        assert [(run.status, run.dwells) for run in store.runs()] == expected
        if b"event" in names:
            assert rows_named(store.documents("latest"))["ticks", "time_s"] == 30
    assert not caplog.records


def test_a_changed_digit_is_noticed_and_costs_one_document(store, campaign, caplog):
    path = store.streams_root / campaign.run(3) / journal.JOURNAL
    path.write_bytes(path.read_bytes().replace(b'"end_s":1.9,', b'"end_s":1.8,'))
    assert list(store.load("latest").dwells["end_s"]) == [0.9, 2.9]
    assert "is damaged" in caplog.text


def test_a_stream_file_that_lost_rows_is_noticed(store, campaign, caplog):
    path = store.streams_root / campaign.run(3) / "ticks.npy"
    path.write_bytes(path.read_bytes()[:-1])
    assert len(store.load("latest").ticks) == 29
    assert "stored 30 rows of ticks, and only 29" in caplog.text


def test_a_full_disk_spools_documents_even_past_the_end_of_the_run(store, campaign, monkeypatch):
    write_at, is_full, problems = journal.write_at, [False], []

    def write_some(file, offset, data):
        write_at(file, offset, data[:20] if is_full[0] else data)
        if is_full[0]:
            raise OSError(errno.ENOSPC, "No space left on device")

    def after(dwell):
        problems.append(campaign.writer.problem)
        is_full[0] = dwell in (0, 3)

    monkeypatch.setattr(journal, "write_at", write_some)
    campaign.run(4, after=after)
    assert [problem is not None for problem in problems] == [False, True, False, False]
    assert "No space left" in campaign.writer.problem
    assert store.find("latest").status == "running"

    is_full[0] = False
    deadline = time.monotonic() + 30
    while store.find("latest").status == "running" and time.monotonic() < deadline:
        time.sleep(0.05)
    stored = [doc["uid"] for _, doc in store.documents("latest")]
    assert stored == [doc["uid"] for _, doc in campaign.emitted]
