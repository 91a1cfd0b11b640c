import resource
import subprocess
import sys
import time
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest

from bigg.core import streams
from bigg.core.errors import InputError
from bigg.core.streamfile.reader import StreamFile, map_rows
from bigg.core.streamfile.writer import StreamWriter
from bigg.core.streams import FRAMES


def frames(start, stop):
    rows = np.zeros(stop - start, FRAMES)
    rows["time_s"] = np.arange(start, stop)
    rows["angle_rad"] = -rows["time_s"]
    return rows


def write(folder, rows, name="frames"):
    writer = StreamWriter(folder, name, rows.dtype, sync_s=None)
    writer.append(rows)
    writer.close()
    return writer.path


def assert_verified(folder, name):
    file = StreamFile(folder, name)
    _, is_damaged, is_unverified = file.check(0, file.rows)
    assert not (is_damaged | is_unverified).any()


@contextmanager
def files_limited_to(size):
    """The kernel cuts a write short and fails the next, as on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize(("name", "dtype"), streams.file_streams(16).items())
def test_numpy_alone_reads_every_stream(tmp_path, name, dtype):
    rows = np.frombuffer(np.random.default_rng(0).bytes(7 * dtype.itemsize), dtype)
    loaded = np.load(write(tmp_path, rows, name))
    assert loaded.dtype == dtype
    assert loaded.tobytes() == rows.tobytes()


def test_a_few_rows_cost_little_memory(tmp_path):
    write(tmp_path, frames(0, 500_000))
    tracemalloc.start()
    rows = map_rows(tmp_path, "frames", FRAMES)[400_000:400_010].copy()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(rows, frames(400_000, 400_010))
    assert peak < 500_000


def test_a_file_cut_at_any_byte_gives_its_whole_rows(tmp_path):
    path = write(tmp_path, frames(0, 3))
    whole = path.read_bytes()
    header = len(whole) - 3 * FRAMES.itemsize
    for size in range(len(whole)):
        path.write_bytes(whole[:size])
        expected = frames(0, max(size - header, 0) // FRAMES.itemsize)
        assert np.array_equal(map_rows(tmp_path, "frames", FRAMES), expected)


def test_a_torn_tail_is_ignored_and_written_over(tmp_path):
    path = write(tmp_path, frames(0, 3))
    with path.open("ab") as file:
        file.write(bytes(100))  # What a power cut can leave.
    with path.with_suffix(".crc").open("ab") as file:
        file.write(bytes(30))
    assert StreamFile(tmp_path, "frames").rows == 3
    write(tmp_path, frames(3, 5))
    assert np.array_equal(np.load(path), frames(0, 5))
    assert_verified(tmp_path, "frames")


def test_a_missing_file_is_empty_and_a_foreign_one_is_refused(tmp_path):
    assert map_rows(tmp_path, "frames", FRAMES).dtype == FRAMES
    (tmp_path / "frames.npy").write_text("time_s,angle_rad\n0,0\n")
    with pytest.raises(InputError, match="damaged"):
        map_rows(tmp_path, "frames", FRAMES)


def test_the_thread_writes_unasked_and_the_caller_may_reuse_its_array(tmp_path):
    writer = StreamWriter(tmp_path, "frames", FRAMES, sync_s=0.02)
    rows = frames(0, 5)
    writer.append(rows)
    rows["time_s"] = 99
    deadline = time.monotonic() + 30
    while len(np.load(writer.path)) < 5 and time.monotonic() < deadline:
        time.sleep(0.01)
    assert np.array_equal(np.load(writer.path), frames(0, 5))
    writer.close()


@pytest.mark.parametrize("sync_s", [None, 1000.0])
@pytest.mark.parametrize("room", [40, 1000])
def test_a_full_disk_spools_and_loses_nothing(tmp_path, sync_s, room):
    with files_limited_to(room):
        writer = StreamWriter(tmp_path, "frames", FRAMES, sync_s=sync_s)
        for start in range(0, 200, 10):
            writer.append(frames(start, start + 10))
            held = writer.flush()
        problem, meanwhile = writer.problem, map_rows(tmp_path, "frames", FRAMES)
    assert "frames.npy" in problem
    assert held < 200
    assert np.array_equal(meanwhile, frames(0, held))
    writer.append(frames(200, 210))
    assert (writer.flush(), writer.problem) == (210, None)
    assert np.array_equal(np.load(writer.path), frames(0, 210))
    assert_verified(tmp_path, "frames")
    writer.close()


def test_the_spool_is_bounded_and_owns_up_to_what_it_drops(tmp_path, monkeypatch):
    monkeypatch.setattr("bigg.core.streamfile.writer.SPOOL_BYTES", 25 * FRAMES.itemsize)
    writer = StreamWriter(tmp_path, "frames", FRAMES, sync_s=None)
    with files_limited_to(writer.path.stat().st_size):
        for start in range(0, 50, 10):
            writer.append(frames(start, start + 10))
    writer.close()
    assert writer.problem.startswith("30 rows could not be written")
    assert np.array_equal(np.load(writer.path), frames(0, 20))


def test_a_killed_writer_leaves_every_row_that_it_had_counted(tmp_path):
    script = """
import itertools, sys, numpy as np
from bigg.core.streamfile.writer import StreamWriter
writer = StreamWriter(sys.argv[1], "n", np.dtype([("n", "i8")]), sync_s=None)
for start in itertools.count(0, 37):
    writer.append(np.arange(start, start + 37).view(writer.dtype))
    print(writer.flush(), flush=True)
"""
    with subprocess.Popen(
        [sys.executable, "-c", script, tmp_path], stdout=subprocess.PIPE
    ) as child:
        counted = [int(child.stdout.readline()) for _ in range(300)][-1]
        child.kill()
    stored = np.load(tmp_path / "n.npy")["n"]
    assert len(stored) >= counted == 300 * 37
    assert np.array_equal(stored, np.arange(len(stored)))
    assert_verified(tmp_path, "n")
