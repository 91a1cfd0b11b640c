import datetime

import nptdms
import numpy as np
import openpyxl
import pytest

from bigg.analysis.records.fitting import Selection, fit_files
from bigg.analysis.records.readings import read_readings
from bigg.core.errors import InputError


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "record.txt").write_text(text, encoding="utf-8")
        return read_readings(tmp_path / "record.txt", **options)

    return read


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("0,1.5\n30,-2\n60,2.25", ""),
        ("  0   1,5\n 30  -2\n 60   2,25\n", ""),
        ("Run 7\n\nZeit (min);Ausschlag (mm)\n0;1,5\n0,5;-2\n1;2,25\n", "mm"),
        ("# t (ms)  theta (µrad)\n0 1.5\n30000 -2\n60000 2.25\n", "urad"),
        ("angle\ttime\ndeg\ts\n1.5\t0\n-2\t30\n2.25\t60\n", "deg"),
        ("n,time_s,T_K,angle_arcsec\n3,60,293,2.25\n2,30,293,-2\n1,0,293,1.5\n", "arcsec"),
        ("2026-01-01 23:59:30,1.5\n2026-01-02 00:00:00,-2\n2026-01-02 00:00:30,2.25\n", ""),
        ("0:00:00,1.5\n0:00:30,-2\n0:00:45,\n0:01:00,2.25\n", ""),
        ("0,0 1,5\n30,0 -2,0\n60,0 2,25\n", ""),
        ("Time (min) Run #1,Angle (°) Run #1\n0,1.5\n0.5,-2\n1,2.25\n", "deg"),
        ("Time,Spot\n,cm\n0,1.5\n30,-2\n60,2.25\n", "cm"),
        ("Time,Spot （cm）\n0,1.5\n30,-2\n60,2.25\n", "cm"),
        ("t_s,z (rad/s)\n0,1.5\n30,-2\n60,2.25\n", "rad/s"),
        ("t_s,rate_deg_per_s\n0,1.5\n30,-2\n60,2.25\n", "deg_per_s"),
        ("t_s,angle (10⁻⁶ rad)\n0,1.5\n30,-2\n60,2.25\n", "10^-6 rad"),
        ("t_s,angle × 1000 / rad\n0,1.5\n30,-2\n60,2.25\n", "rad × 1000"),
        ("t_s,angle (arc sec)\n0,1.5\n30,-2\n60,2.25\n", "arcsec"),
        ("t_s,T (deg C)\n0,1.5\n30,-2\n60,2.25\n", "degC"),
        ("Time (s),Spot (cm),Note\n-9,,a\n0,1.5,b\n30,-2,\n60,2.25,c\n", "cm"),
        ("Time,Spot,Note\ns,cm,\n0,1.5,by eye\n30,-2,by eye\n60,2.25,by eye\n", "cm"),
        ("Day,2026-01-01,Gain,3\nt,θ (µrad)\n0,1.5\n30,−2\n60,2.25\n", "urad"),
        ("millis,value\n0,1.5\n30000,-2\n60000,2.25\n", ""),
        ("time_s,angle_deg\n0 s,1.5 deg\n30 s,-2 deg\n60 s,2.25 deg\n", "deg"),
    ],
)
def test_records_as_they_come(read, text, unit):
    record = read(text)
    assert record.time_s.tolist() == [0, 30, 60]
    assert (record.angle.tolist(), record.unit) == ([1.5, -2, 2.25], unit)


def test_a_clock_may_pass_midnight(read):
    record = read("23:59:00,1\n23:59:30,1.5\n00:00:00,-2\n00:00:30,2.25\n")
    assert (record.time_s - record.time_s[0]).tolist() == [0, 30, 60, 90]
    assert "line 3: taking the clock to pass midnight" in record.warnings[0]


def test_columns_and_unit_can_be_named(read):
    record = read("7,1.5,0\n7,-2,0.5\n", columns=("3", "2"), time_unit="min")
    assert (record.time_s.tolist(), record.angle.tolist()) == ([0, 30], [1.5, -2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,a\n#DIV/0!,1\n1,2\n2,3\n", "line 2: '#DIV/0!' in t is not a number"),
        ("0,1x\n1,2\n2,3\n", "line 1: '1x' in column 2 is not a number"),
        ("0,1\n2,2\n1,3\n", "line 3: the time in column 1 goes back"),
        ("0,1,5\n1,2,5\n", "say which are time and angle"),
        ("46083.5001,1\n46083.5002,2\n", "days of a spreadsheet"),
        ("Date,x\n46083,1\n46084,2\n", "days of a spreadsheet"),
        ("t (frames),x\n0,1\n1,2\n", "'frames', which is no known unit"),
        ("t (10 ms),x\n0,1\n1,2\n", "'10 ms', which is no known unit"),
        ("12:59:59,1\n1:00:00,2\n1:00:01,3\n", "line 2: the time in column 1 goes back"),
        ("Dear colleague,\nsee below.\n", "no rows with two numbers"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "days",
    [
        ("28 Feb 2026", "1 Mar 2026"),
        ("28-FEB-2026", "01-MAR-2026"),
        ("Feb 28, 2026", "March 1, 2026"),
    ],
)
def test_dates_with_the_name_of_the_month(tmp_path, days):
    path = tmp_path / "record.csv"
    path.write_text(f"time;angle_rad\n{days[0]} 23:59:58;1\n{days[1]} 0:00:01.5;2\n")
    assert list(read_readings(path).time_s) == [0, 3.5]


def test_cassy_text_and_names_in_a_comment(read):
    cassy = 'MIN=0\t-2\t-4\nMAX=30\t2\t4\nDEF="Zeit" t / s\t"Weg" s / m\t"Winkel" a / rad\n'
    record = read(cassy + "0,0\t0,2\t2,0\n0,1\t0,1\t1,5\n")
    assert (record.angle.tolist(), record.unit) == ([2, 1.5], "rad")
    text = "# Time (ms)  Sum  LR\n# gain 3\n#\n0\t1\t0.5\n50\t1\t0.25\n"
    record = read(text, columns=("Time", "lr"))
    assert (record.time_s.tolist(), record.angle.tolist()) == ([0, 0.05], [0.5, 0.25])


def test_a_workbook_with_a_title_and_notes_beside_the_table(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the apparatus"])
    sheet = book.create_sheet("Data")
    for row in (["Monday"], [], ["Time", "Spot (mm)"]):
        sheet.append(row)
    for minute, spot in enumerate([1.234, -2, 2.5]):
        sheet.append([datetime.time(13, minute), spot])
    sheet["D9"] = "a note"
    book.save(tmp_path / "book.xlsx")
    record = read_readings(tmp_path / "book.xlsx")
    assert (record.angle.tolist(), record.unit) == ([1.234, -2, 2.5], "mm")
    assert record.seconds("13:01:30") == 90


def write_tdms(path, **channels):
    with nptdms.TdmsWriter(path) as writer:
        writer.write_segment([nptdms.ChannelObject("run", k, *v) for k, v in channels.items()])
    return path


@pytest.mark.parametrize("room_count", [3, 9])
@pytest.mark.parametrize("step", [(0.5, "s"), (500.0, "ms")])
def test_a_tdms_waveform_has_its_own_times(tmp_path, step, room_count):
    room = np.ones(room_count), {"wf_increment": 4.0, "unit_string": "degC"}
    properties = {"wf_increment": step[0], "wf_xunit_string": step[1], "unit_string": "mrad"}
    path = write_tdms(tmp_path / "a.tdms", room=room, ai0=(np.arange(3.0), properties))
    record = read_readings(path)
    assert (record.time_s.tolist(), record.unit) == ([0, 0.5, 1], "mrad")
    assert read_readings(path, ("time", "room")).time_s[:2].tolist() == [0, 4]


def test_a_truncated_tdms_file_is_said_to_be_so(tmp_path):
    time_s = np.arange(100.0)
    path = write_tdms(tmp_path / "a.tdms", time_s=(time_s,), angle_rad=(np.cos(time_s / 2),))
    path.write_bytes(path.read_bytes()[:-160])
    found = fit_files([path], Selection())
    assert len(found.files[0].readings.time_s) == 80
    assert "truncated" in found.whole.warnings[0]


@pytest.mark.parametrize("start", [b"PK\x03\x04", b"TDSm"])
def test_a_damaged_binary_file_is_refused(tmp_path, start):
    (tmp_path / "file").write_bytes(start + bytes(range(200)))
    with pytest.raises(InputError, match="file"):
        read_readings(tmp_path / "file")


@pytest.mark.parametrize("idle", ["Input A", "Angle"])
def test_the_column_that_swings_is_taken_with_a_warning(tmp_path, idle):
    time_s = np.arange(80.0)
    rows = np.c_[time_s, 0.01 * time_s, np.cos(time_s / 2)]
    np.savetxt(tmp_path / "a.csv", rows, "%.3f", ",", header=f"time_s,{idle},Diff")
    found = fit_files([tmp_path / "a.csv"], Selection())
    assert found.files[0].readings.columns == ("time_s", "Diff")
    assert "unclear which column" in found.whole.warnings[0]


def test_times_of_day_and_dates(read):
    record = read("2026-03-01 23:00:00,1\n2026-03-02 01:00:00,2\n2026-03-03 02:00:00,3\n")
    assert record.seconds("2026-03-02 00:30:00") == 5400
    assert (record.seconds("12:00"), record.seconds("90s")) == (13 * 3600, 90)
    with pytest.raises(InputError, match="more than one day"):
        record.seconds("00:30")
    with pytest.raises(InputError, match="no clock times"):
        read("0,1\n1,2\n").seconds("13:48")
