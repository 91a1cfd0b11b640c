"""Kills, torn files and full disks."""

import errno
import os
import time

import numpy as np
import pytest

from bigg.store.folder import journal, lines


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


def test_a_journal_that_a_kill_cut_anywhere_opens(store, campaign, rows_named):
    folder = store.streams_root / campaign.run(3)
    whole, copy = ((folder / name).read_bytes() for name in (journal.JOURNAL, journal.COPY))
    start = whole.index(b"\n", whole.index(b" start "))
    for size in np.linspace(start + 1, len(whole) - 2, 40, dtype=int):
        kept = whole[:size].splitlines(keepends=True)
        (folder / journal.JOURNAL).write_bytes(whole[:size])
        (folder / journal.COPY).write_bytes(b"".join(line for line in kept[:-1] if line in copy))
        events = sum(b" event " in line for line in whole[: size + 1].split(b"\n")[:-1])
        assert [(run.status, run.dwells) for run in store.runs()] == [("interrupted", events)]
        assert not store.load("latest").warnings
        if events:
            assert rows_named(store.documents("latest"))["ticks", "time_s"] == 30


@pytest.mark.parametrize("torn", [b"12ab", b'12ab34cd 900 start {"uid":\0\0\0\0"}\n'])
def test_a_run_that_died_before_its_start_is_none(store, torn):
    (folder := store.streams_root / "stillborn").mkdir(parents=True)
    (folder / journal.JOURNAL).write_bytes(lines.encode("stored", {"time": 1.0}) + torn)
    assert store.runs() == []


def test_a_start_and_a_dwell_are_synced_before_anyone_hears_of_them(store, monkeypatch):
    synced = {}

    def fsync(descriptor):
        synced[os.fstat(descriptor).st_ino] = os.fstat(descriptor).st_size

    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr(journal, "RETRY_S", 60)
    writer, path = store.writer(real_time=True), store.streams_root / "run" / journal.JOURNAL
    for name, doc, is_synced in (
        ("start", {"uid": "run"}, True),
        ("descriptor", {"uid": "dwells", "run_start": "run"}, False),
        ("event", {"descriptor": "dwells", "data": {"position": "cw"}}, True),
    ):
        writer(name, doc)
        assert (synced[path.stat().st_ino] == path.stat().st_size) == is_synced
    writer("stop", {"run_start": "run"})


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
