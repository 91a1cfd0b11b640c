import csv
import json
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bigg.analysis.exchange import read_folder, write, write_folder
from bigg.analysis.exchange.columns import TABLES
from bigg.analysis.files import delimited
from bigg.analysis.files.table import read_table
from bigg.analysis.reduction.run_data import RunData
from bigg.core import streams
from bigg.core.config import load_config
from bigg.core.errors import BiggError, InputError

NOTES = ["=1+1", "+49 30", "-x", "@SUM(A1)", "'quoted", " =2", 'a,"b"\r\n1,2,3,4', "µ°<script>", ""]
CHANNELS = ["tilt_rad", "room_humidity", "time_constant", "pressure_mbar", "count"]
FORMATS = pytest.mark.parametrize("format", ["csv", "hdf5"])


def random_rows(dtype, count):
    rng = np.random.default_rng(count)
    rows = np.zeros(count, dtype)
    for name in dtype.names:
        is_float = dtype[name].kind == "f"
        rows[name] = rng.normal(0, 1e-9, count) if is_float else rng.integers(0, 2, count)
    rows["time_s"] = 0.6 * np.arange(count) + 0.3
    return rows


@pytest.fixture
def run():
    ticks = pd.DataFrame(random_rows(streams.TICKS, 200))
    ticks.loc[5, "v1_V"] = np.nan
    bridge = pd.DataFrame(random_rows(streams.BRIDGE, 6))
    bridge["swing"], bridge["pair"] = np.repeat([1, 2, 3], 2), np.uint8([12, 12, 13, 13, 23, 23])
    frames = random_rows(streams.FRAMES, 1000)
    return RunData(
        "abc-123",
        load_config(settings=["servo.kp=1.25", "analysis.exclude=[2]"]),
        dwells=pd.DataFrame(
            {
                "start_s": [10.1, 50.0],
                "end_s": [49.0, 100 / 1.1],
                "position": ["ccw", "cw"],
                "mode": ["servo", "cavendish"],
                "restart": [0, 1],
                "excluded": ["", "=1+1"],
            }
        ),
        ticks=ticks,
        bridge=bridge,
        environment=pd.DataFrame(random_rows(streams.environment_dtype(CHANNELS), 4)),
        log=pd.DataFrame({"time_s": 1.0, "kind": "note", "source": "=A1", "message": NOTES}),
        metadata={"bench": "twin", "note": "=1+1 µ", "uids": ["abc-123", "def"], "seed": 3},
        read_rows=lambda stream, which: frames[which],
    )


@FORMATS
def test_everything_comes_back_bit_for_bit(run, tmp_path, format, monkeypatch):
    monkeypatch.setattr(write, "_BLOCK_ROWS", 300)
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 5000)
    write_folder(run, tmp_path, format, frames=True)
    back = read_folder(tmp_path)
    for name in ("dwells", "ticks", "bridge", "environment", "log"):
        pd.testing.assert_frame_equal(
            getattr(back, name), getattr(run, name), check_exact=True, check_like=True
        )
    assert back.config == run.config
    assert back.uid == run.uid
    assert back.metadata.items() >= run.metadata.items()
    assert (back.rows("frames") == run.rows("frames")).all()
    assert (back.rows("frames", slice(295, 305)) == run.rows("frames", slice(295, 305))).all()
    assert len(back.bursts) == 0


def test_no_cell_is_a_formula_and_the_csv_is_ordinary(run, tmp_path):
    write_folder(run, tmp_path)
    with (tmp_path / "log.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["message"] for row in rows[:4]] == ["'=1+1", "'+49 30", "'-x", "'@SUM(A1)"]
    assert rows[0]["source"] == "'=A1"
    assert pd.read_csv(tmp_path / "dwells.csv")["excluded"][1] == "'=1+1"
    ticks = pd.read_csv(tmp_path / "ticks.csv", engine="pyarrow")
    assert ticks["angle_rad"].equals(run.ticks["angle_rad"])


def test_hdf5_has_units(run, tmp_path):
    write_folder(run, tmp_path, "hdf5")
    with h5py.File(tmp_path / "run.h5", "a") as file:
        assert file["bridge/capacitance_F"].attrs["units"] == "F"
        assert file["ticks/torque_Nm"].attrs["units"] == "N m"
        file["ticks/angle_rad"].attrs["units"] = "arcsec"
    with pytest.raises(InputError, match="angle_rad and its unit 'arcsec' disagree"):
        read_folder(tmp_path)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    texts=st.lists(st.text("=+-@' \t\r\n\",;#a1µ\0", max_size=8), min_size=1, max_size=6),
    time_s=st.floats(-1e30, 1e30),
    block=st.integers(5, 200),
)
def test_any_text_and_float_survive_csv(tmp_path_factory, texts, time_s, block):
    file = tmp_path_factory.mktemp("log") / "log.csv"
    table = pd.DataFrame({"time_s": time_s, "message": texts})
    delimited.write_table(file, [table])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "_BLOCK_CHARACTERS", block)
        back = read_table(file, TABLES["log"]).rows
    assert back["message"].tolist() == [text.replace("\0", "\ufffd") for text in texts]
    assert (back["time_s"] == time_s).all()


def test_export_never_overwrites_or_mixes(run, tmp_path):
    (tmp_path / "ticks.csv").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        write_folder(run, tmp_path, "hdf5")
    with pytest.raises(InputError, match="exists already"):
        write_folder(run, tmp_path / "ticks.csv")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_a_failed_export_leaves_nothing(run, tmp_path):
    def read_rows(stream, which):
        if which.start:
            raise OSError(28, "No space left on device")
        return run.rows(stream, which)

    with pytest.raises(BiggError, match="No space left"):
        write_folder(replace(run, read_rows=read_rows), tmp_path, frames=True)
    assert not list(tmp_path.iterdir())


def test_outside_data_stay_outside_and_get_no_settings_of_ours(run, tmp_path):
    write_folder(run, tmp_path / "a")
    (tmp_path / "a/run.json").unlink()
    assert read_folder(tmp_path / "a").metadata["bench"] == "twin"  # As its run.toml states.
    (tmp_path / "a/run.toml").write_text("[masses]\ngamma = 400\n")
    outside = read_folder(tmp_path / "a")
    assert outside.metadata["bench"] == "outside"
    assert outside.uid == read_folder(tmp_path / "a").uid != run.uid
    write_folder(outside, tmp_path / "b")
    assert read_folder(tmp_path / "b").metadata["bench"] == "outside"
    assert (tmp_path / "b/run.toml").read_text().split() == ["[masses]", "gamma", "=", "400.0"]


def test_a_newer_format_is_refused(run, tmp_path):
    write_folder(run, tmp_path)
    (tmp_path / "run.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match="format version 99"):
        read_folder(tmp_path)


@FORMATS
def test_a_run_that_ended_before_its_first_dwell(run, tmp_path, format):
    write_folder(replace(run, dwells=pd.DataFrame(), ticks=run.ticks[:0]), tmp_path, format)
    back = read_folder(tmp_path)
    assert (len(back.dwells), len(back.ticks), len(back.bridge)) == (0, 0, 6)


@pytest.mark.parametrize(
    "text",
    [
        "time_s,Tilt (µrad),remark\n1,0.5,door open\n2,,\n3,-1.5e-3,25.12.2026\n",
        'time_s;Tilt (µrad);remark\r\n1;0,5;"a; b"\r\n2;#N/A\r\n3;-1,5E-03;x\r\n',
        "time_s\tTilt (µrad)\n1\t0.5\n2\tERR\n3\t-0.0015\n",
        "time_s,Tilt (µrad)\n1,0.5\n2,9.9e37\n3,-0.0015\n",
    ],
)
def test_any_further_column_of_numbers_is_a_channel(run, tmp_path, text):
    write_folder(run, tmp_path)
    (tmp_path / "environment.csv").write_text(text, encoding="utf-8")
    back = read_folder(tmp_path)
    assert list(back.environment) == [*streams.ENVIRONMENT.names, "Tilt_urad"]
    np.testing.assert_array_equal(back.environment["Tilt_urad"], [0.5, np.nan, -1.5e-3])
    assert ("line 3: Tilt" in " ".join(back.warnings)) == ("ERR" in text)
