"""Each ordinary way of saving a table gives the clean file's values, whoever reads it."""

import json

import openpyxl
import pytest

import bigg
from bigg.analysis.exchange.columns import TABLES
from bigg.analysis.exchange.results_table import read_results
from bigg.analysis.files.table import read_table
from bigg.analysis.linearity.curve import configured_curve
from bigg.analysis.records.readings import read_readings
from bigg.core.config.angle_curve import AngleCurve

VALUES = [-0.5, 0.25, 1500.5]
READERS = {
    "ticks": (
        [("time", "s"), ("angle", "rad"), ("v1", "V")],
        lambda path: read_table(path, TABLES["ticks"]).rows["angle_rad"],
    ),
    "record": ([("time", "s"), ("angle", "rad"), ("v1", "V")], lambda p: read_readings(p).angle),
    "results": ([("id", ""), ("value", "mm"), ("sigma", "mm")], lambda p: read_results(p).values),
    "curve": (
        [("reading", "rad"), ("error", "rad"), ("u", "rad")],
        lambda path: configured_curve(AngleCurve(file=str(path))).error_rad,
    ),
}
FORMS = {
    "clean": {},
    "semicolons": {"separator": ";", "mark": ","},
    "tabs": {"separator": "\t", "mark": ",", "encoding": "utf-16"},
    "spaces": {"separator": "  ", "mark": ","},
    "bars": {"separator": " | ", "encoding": "utf-16-be"},
    "title": {
        "above": ["Meßreihe 7, 20 °C", "", "# time, value and reading"],
        "encoding": "cp1252",
    },
    "brackets": {"heading": "{} ({})", "separator": ", ", "end": "\r"},
    "slashes": {"heading": "{} / {}", "encoding": "utf-8-sig", "end": "\r\n"},
    "units row": {"heading": "{}", "has_units_row": True},
    "comment header": {"start": "# ", "separator": " "},
    "repeated header": {"repeats": True, "end": "\n\n"},
    "capitals": {"case": str.upper, "encoding": "utf-32"},
    "quotes and minus": {"cell": '"{}"', "minus": "−"},
    "workbook": {"encoding": "xlsx", "above": ["Run 7", ""], "repeats": True},
}


def save(path, columns, **form):
    option = form.get
    headings = [
        option("case", str)(option("heading", "{}_{}").format(name, unit) if unit else name)
        for name, unit in columns
    ]
    rows = [headings, *([[unit for _, unit in columns]] if option("has_units_row") else [])]
    for number, value in enumerate(VALUES):
        rows += [headings] if number == 2 and option("repeats") else []
        rows.append([100_000 * number, value, 0.75])
    if option("encoding") == "xlsx":
        book = openpyxl.Workbook()
        for row in [*([line] for line in option("above")), *rows]:
            book.active.append(row)
        return book.save(path)
    lines = [option("separator", ",").join(map(option("cell", "{}").format, row)) for row in rows]
    text = option("start", "") + option("end", "\n").join([*option("above", []), *lines])
    text = text.replace(".", option("mark", ".")).replace("-", option("minus", "-"))
    path.write_bytes(text.encode(option("encoding", "utf-8")))


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_values_in_every_reader(tmp_path, form):
    for name, (columns, read) in READERS.items():
        save(tmp_path / name, columns, **FORMS[form])
        assert list(read(tmp_path / name)) == VALUES, name


def test_combine_is_a_function_that_shows_itself(cli, tmp_path):
    (tmp_path / "results.csv").write_text("id,value,u\n$A_$,10,1\n<B>,30,2\n")
    found = bigg.combine("results.csv")
    assert found.to_json() == json.loads(cli("combine", "results.csv", "--json")[1])
    assert found.table["weight"].tolist() == pytest.approx([0.8, 0.2])
    assert [doubt.code for doubt in found.doubts] == ["results_disagree"]
    assert "&lt;B&gt;" in found._repr_html_()
    found.plot().savefig("results.png")
