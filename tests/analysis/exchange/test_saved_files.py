"""Files as people save them give the clean result, or a refusal with file, line and cause."""

import math
import os
import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bigg.analysis.exchange import read_folder
from bigg.analysis.exchange.columns import TABLES
from bigg.analysis.files import delimited
from bigg.analysis.files.table import read_table
from bigg.core.errors import InputError

CLEAN = {
    "dwells": "start_s,end_s,position,mode\n0,1800.5,ccw,servo\n1860,3600,cw,servo\n",
    "ticks": "time_s,angle_rad,v1_V,v2_V,alpha_rad\n"
    "0.5,-1.5e-5,36.125,27.75,0.02\n1000.5,2.5e-5,36.25,27.5,0.02\n2000.5,0.0001,27.5,36.25,0.02\n",
    "bridge": "time_s,swing,pair,capacitance_F\n3700,1,13,2.2e-11\n3701,1,13,2.25e-11\n",
}
ANGLES = [-1.5e-5, 2.5e-5, 1e-4]


@pytest.fixture
def read(tmp_path):
    def read(**changed):
        for name, text in (CLEAN | changed).items():
            data = text if isinstance(text, bytes) else text.encode()
            (tmp_path / f"{name}.csv").write_bytes(data)
        return read_folder(tmp_path)

    return read


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(
    values=st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=8),
    notation=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", "|.", ",,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(
        [[], ["# time_s and angle_rad, at 20 °C"], ["Lauf 7, Müller", "", "T;20"]]
    ),
    case=st.sampled_from([str, str.upper, str.title]),
    order=st.permutations(range(3)),
    quote=st.booleans(),
    blank_after=st.sets(st.integers(0, 8)),
    block=st.sampled_from([30, 10**6]),
)
def test_any_mix_of_habits_gives_the_clean_values(
    tmp_path_factory,
    values,
    notation,
    encoding,
    line_end,
    title,
    case,
    order,
    quote,
    blank_after,
    block,
):
    delimiter, mark = notation
    rows = [[case("time_s"), case("angle_rad"), "remark"]]
    rows += [[f"{n}{mark}5", repr(v).replace(".", mark), "ok"] for n, v in enumerate(values)]
    lines, expected_lines = list(title), []
    for number, row in enumerate(rows):
        cells = [f'"{row[n]}"' if quote or delimiter == mark else row[n] for n in order]
        lines.append(delimiter.join(cells))
        expected_lines.append(len(lines))
        if number in blank_after:
            lines.append(delimiter * 2 * (number % 2))
    file = tmp_path_factory.mktemp("saved") / "ticks.csv"
    file.write_bytes(line_end.join(lines).encode(encoding))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "_BLOCK_CHARACTERS", block)
        table = read_table(file, TABLES["ticks"]).rows
    assert table["angle_rad"].tolist() == values
    assert table.index.tolist() == expected_lines[1:]


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    at=st.integers(0, len(CLEAN["ticks"])), junk=st.text('",;\t x\0\r-é:/', min_size=1, max_size=3)
)
def test_damage_is_refused_or_loses_no_row(tmp_path_factory, at, junk):
    file = tmp_path_factory.mktemp("damaged") / "ticks.csv"
    file.write_bytes((CLEAN["ticks"][:at] + junk + CLEAN["ticks"][at:]).encode())
    try:
        table = read_table(file, TABLES["ticks"]).rows
    except InputError as error:
        assert re.search(r"ticks\.csv(, line \d| is not plain text)", str(error))
    else:
        assert len(table) == 3


@pytest.mark.parametrize(
    ("heading", "scale"),
    [
        ("angle_arcsec", math.pi / 180 / 3600),
        ("Angle (µrad)", 1e-6),
        ("angle [mrad]", 1e-3),
        ("ANGLE_URAD", 1e-6),
        ("angle / °", math.pi / 180),
    ],
)
def test_a_heading_may_name_another_unit(read, heading, scale):
    run = read(
        ticks=CLEAN["ticks"].replace("angle_rad", heading).encode("cp1252"),
        bridge="time_min,swing,pair,capacitance_pF\n62,1,13.0,22\n",
    )
    assert run.ticks["angle_rad"].tolist() == pytest.approx(np.multiply(ANGLES, scale), 1e-15, 0)
    assert run.bridge.iloc[0].tolist() == pytest.approx([3720, 1, 13, 22e-12], 1e-15, 0)


@pytest.mark.parametrize(
    "ticks",
    [
        CLEAN["ticks"].replace("-1.5", "−1.5"),
        CLEAN["ticks"].replace(",", ", "),
        CLEAN["ticks"].replace("\n", ",\n"),
        CLEAN["ticks"].replace("1000.5", '"1,000.5"'),
        CLEAN["ticks"].replace(",", ";").replace(".", ",").replace("1000", "1.000"),
        CLEAN["ticks"].replace("36.25,", "36.25 V,"),
        CLEAN["ticks"].replace("\n2000", "\ntime_s,angle_rad,v1_V,v2_V,alpha_rad\n2000"),
        CLEAN["ticks"].replace("_rad,v1_V,v2_V,alpha_rad", ",v1,v2,alpha\ns,(rad),V,V,rad"),
        CLEAN["ticks"].replace("alpha_rad", "α (rad)"),
        "# " + CLEAN["ticks"],
        "sep=,\n" + CLEAN["ticks"],
    ],
)
def test_other_habits(read, ticks):
    assert read(ticks=ticks).ticks.equals(read().ticks)


@pytest.mark.parametrize("heading", ["switch_lamp", "Switch lamp"])
def test_a_switch_may_be_on_or_off(read, heading):
    dwells = f"start_s,end_s,position,mode,{heading}\n0,1800,ccw,servo,ON\n1860,3600,cw,servo,off"
    assert read(dwells=dwells).dwells["switch_lamp"].tolist() == [1, 0]
    with pytest.raises(InputError, match=r"line 3: .*lamp is not a number"):
        read(dwells=dwells.replace("off", "dim"))


def test_choices_in_any_case(read):
    dwells = CLEAN["dwells"].replace("ccw", "Counter-clockwise").replace(",cw,servo", ", CW ,Servo")
    assert read(dwells=dwells).dwells.equals(read().dwells)


@pytest.mark.parametrize("zones", [("", "", ""), ("Z", "+02:00", " UTC")])
def test_time_stamps_count_from_one_origin(read, zones):
    def stamped(text, count, zone):
        origin = datetime(2026, 3, 28, 23, 45) + timedelta(hours=2 * (zone == "+02:00"))
        header, *rows = (line.split(",") for line in text.split())
        for row in rows:
            row[:count] = [f"{origin + timedelta(seconds=float(t))}{zone}" for t in row[:count]]
        return "\n".join(",".join(row) for row in [header, *rows]).replace("time_s", "Timestamp")

    files = {
        name: stamped(CLEAN[name], 2 if name == "dwells" else 1, zone)
        for name, zone in zip(CLEAN, zones, strict=True)
    }
    assert read(**files).uid == read().uid  # Which is a digest of all the values.
    if zones[0]:  # Certificates go by these dates.
        first = read(**files).environment.iloc[0]
        assert (
            first["utc_s"] - first["time_s"] == datetime(2026, 3, 28, 23, 45, 0, 0, UTC).timestamp()
        )
    with pytest.raises(InputError, match=r"holds dates with.* but .* holds seconds"):
        read(dwells=files["dwells"])


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("ticks", "2.5e-5", "2.5e-5x", r"line 3: '2.5e-5x' in angle_rad is not a number"),
        ("ticks", "1000.5", "#N/A", r"line 3: '#N/A' in time_s should be a number"),
        ("ticks", "1000.5", "#VALUE!", r"line 3: '#VALUE!' in time_s is not a number"),
        ("ticks", "36.125", "9.9E+37", r"line 2: .* overload"),
        ("ticks", "36.25,27.5", "36,25,27.5", r"line 3: .* has 6 cells where the table has 5"),
        ("ticks", ",36.25,0.02\n", "", r"line 4: .* has 3 cells"),
        ("ticks", "1000.5", '"1000.5', r"line 3: a quotation mark opens"),
        ("ticks", "2000.5", "0.5", r"line 4: the time repeats that of line 2"),
        ("ticks", "\n0.5", "\n86399,0,1,1,0\n0.5", r"line 3: the clock passes midnight"),
        ("ticks", "0.0001", "100", r"line 4: the angle is over a full turn"),
        ("ticks", "angle_rad", "angle", r"line 1: the unit of 'angle' is missing"),
        ("ticks", "time_s", "time (m/s)", r"line 2: '0.5' in time .m/s. has no known unit"),
        ("ticks", "angle_rad", "phi", r"line 1: there is no column angle_rad"),
        ("ticks", "time_s", "time", r"line 2: '0.5' in time has no known unit"),
        ("ticks", "alpha_rad", "ANGLE_RAD", r"line 1: .* could each be angle_rad"),
        ("ticks", "alpha_rad", "phase", r"no column alpha_rad, which servo dwells need"),
        ("ticks", "time_s,", "0,0,0,0,0\ntime_s,", r"line 1: this row of data is above the header"),
        ("ticks", "\n0.5", "\ns,arcsec\n0.5", r"line 2: the unit 'arcsec' contradicts"),
        ("ticks", "\n0.5", "\n01/02/2026 10:00", r"line 2: .* not an unambiguous date"),
        ("dwells", ",cw", ",left", r"line 3: 'left' in position should be ccw or cw"),
        ("dwells", "1860", "1700", r"line 3: the dwell starts before"),
        ("dwells", "3600", "1860", r"line 3: the dwell should end after"),
        ("dwells", "0,1800.5,ccw,servo\n1860,3600", "5000,6000", r"no dwell holds a tick"),
        ("dwells", "1800.5", '"1,800"', r"line 2: '1,800' in end_s could be a decimal fraction"),
        ("bridge", "3701,1,13", "3701,1,14", r"line 3: '14' in pair should be 12 or 13 or 23"),
        ("bridge", "3701,1,13", "3701,1,23", r"line 3: the swing has had another pair"),
        ("bridge", "2.25e-11", "22.5", r"line 3: the capacitance is over a microfarad"),
        ("bridge", CLEAN["bridge"], "", "is empty"),
        ("bridge", CLEAN["bridge"], "PK\x03\x04", "as a workbook"),
    ],
)
def test_what_is_broken_or_ambiguous_is_refused(read, name, old, new, message):
    with pytest.raises(InputError, match=rf"{name}\.csv.*{message}"):
        read(**{name: CLEAN[name].replace(old, new)})


def test_ditto_marks_do_not_swallow_a_row(read):
    dwells = 'start_s,end_s,position,mode,remark\n0,9,ccw,servo,"\n10,19,cw,servo,"\n'
    with pytest.raises(InputError, match="line 2: a quotation mark"):
        read(dwells=dwells)


def test_nothing_is_passed_over_in_silence(read):
    header, first, second, third = CLEAN["ticks"].split()
    run = read(ticks="\n".join([header, third, f"# {second}", first.replace("-1.5e-5", "")]))
    assert run.ticks["time_s"].tolist() == [0.5, 2000.5]
    assert "1 comment line(s), from line 3" in " ".join(run.warnings)
    assert "not in order of time" in " ".join(run.warnings)
    assert "angle_rad is missing in 1 row(s), from line 4" in " ".join(run.warnings)


def test_a_lost_reading_beside_a_time_stamp(tmp_path):
    rows = (f"2026-03-01 10:00:0{n},{angle}" for n, angle in enumerate(["", "1.5", "2.5"]))
    (tmp_path / "ticks.csv").write_text("\n".join(["time,angle_rad", *rows]))
    table = read_table(tmp_path / "ticks.csv", TABLES["ticks"]).rows
    np.testing.assert_array_equal(table["angle_rad"], [np.nan, 1.5, 2.5])


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("[]", "its content"),
        ('{"uid": 7}', "uid"),
        ('{"bench": "table"}', "bench"),
        ('{"reading": ["mm", 0]}', "reading"),
        ('{"doubts": [{}]}', "doubts"),
        ('{"logbook": [7]}', "logbook"),
    ],
)
def test_a_spoilt_run_json_is_refused_by_its_key(read, tmp_path, text, key):
    (tmp_path / "run.json").write_text(text)
    with pytest.raises(InputError, match=rf"run\.json: correct {key}"):
        read()


def test_the_run_json_of_an_earlier_release_is_read(read, tmp_path):
    text = r'{"bench": "Twin", "uid": null, "note": "\udcb5", "warnings": ["A gap."], "seed": 3}'
    (tmp_path / "run.json").write_text(text)
    run = read()
    assert (run.bench, run.metadata["seed"], run.metadata["note"]) == ("twin", 3, "\udcb5")
    assert (run.doubts[0].code, run.doubts[0].text) == ("exported", "A gap.")


def test_settings_under_another_name_are_read_or_named(read, tmp_path):
    (tmp_path / "lab.toml").write_text("masses.gamma = 400")
    run = read()
    assert run.config.masses.gamma != 400
    assert "lab.toml is read only if it is named run.toml" in " ".join(run.warnings)
    (tmp_path / "lab.toml").rename(tmp_path / "run.toml.txt")
    assert read().config.masses.gamma == 400


def test_limits(read, tmp_path):
    read()
    with pytest.raises(InputError, match="limit of 2 rows"):
        read_table(tmp_path / "ticks.csv", TABLES["ticks"], max_rows=2)
    os.truncate(tmp_path / "ticks.csv", 10**6)
    with pytest.raises(InputError, match=r"limit of 0\.32 MB"):
        read_table(tmp_path / "ticks.csv", TABLES["ticks"], max_rows=1000)
    with pytest.raises(InputError, match="line of over 100000 characters"):
        read(ticks=CLEAN["ticks"] + "1," * 60000)
