"""A thinned stream against the plain minimum and maximum of its rows."""

import numpy as np
import pytest

from bigg.core import streams
from bigg.core.streamfile.reader import StreamFile
from bigg.core.streamfile.writer import StreamWriter
from bigg.core.thinning import thinned
from bigg.monitor import history
from bigg.monitor.history import StreamSummary


class Files:
    """As much of a record as a summary asks for. It counts the rows that are read."""

    def __init__(self, folder):
        self.folder, self.rows_read = folder, 0

    def count_rows(self, stream):
        return StreamFile(self.folder, stream).rows

    def check_rows(self, stream, start, stop):
        self.rows_read += stop - start
        return StreamFile(self.folder, stream).check(start, stop)


@pytest.fixture
def frames(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "_BLOCK_BYTES", 170)
    rows = np.zeros(100_003, streams.FRAMES)
    rows["time_s"], rows["valid"] = 0.04 * np.arange(len(rows)), True
    rows["angle_rad"] = np.random.default_rng(1).standard_t(2, len(rows))
    writer = StreamWriter(tmp_path, "frames", streams.FRAMES, sync_s=None)
    yield rows, writer, Files(tmp_path)
    writer.close()


def test_no_spike_is_lost_at_any_zoom_while_the_stream_grows(frames):
    rows, writer, record = frames
    summary, random = StreamSummary("frames"), np.random.default_rng(2)
    for stop in (7, 30_001, len(rows)):
        writer.append(rows[record.count_rows("frames") : stop])
        writer.flush()
        for _ in range(40):
            first = random.integers(stop - 2)
            last = min(first + 2 + int(10 ** random.uniform(0, 5.5)), stop - 1)
            inside, span_s = rows[first : last + 1], rows["time_s"][[first, last]]
            trace = thinned(summary.between(record, *span_s), *span_s, 50)
            assert len(trace["time_s"]) <= 106 and (np.diff(trace["time_s"]) > 0).all()
            for sign in (1, -1):
                spike = inside[np.argmax(sign * inside["angle_rad"])]
                near = abs(trace["time_s"] - spike["time_s"]) <= np.ptp(span_s) / 25 + 0.4
                assert (sign * trace["angle_rad"][near]).max() >= sign * spike["angle_rad"]


def test_a_close_zoom_gives_the_very_frames_and_a_wide_one_reads_next_to_nothing(frames):
    rows, writer, record = frames
    rows["valid"][1010] = False
    writer.append(rows)
    writer.flush()
    summary = StreamSummary("frames")
    trace = thinned(summary.between(record, 40.01, 40.99), 40.01, 40.99, 50)
    expected = np.where(rows["valid"], rows["angle_rad"], np.nan)[1000:1026]
    np.testing.assert_array_equal(trace["angle_rad"], expected)
    record.rows_read = 0
    summary.between(record, 0, 4000)
    assert record.rows_read < 30


def test_no_line_is_drawn_across_a_gap():
    time_s = np.r_[np.arange(100.0), 500 + np.arange(100.0)]
    trace = thinned({"time_s": time_s, "x": np.ones(200)}, 0, 600, 400)
    (gap_s,) = trace["time_s"][np.isnan(trace["x"])]
    assert 99 < gap_s < 500
