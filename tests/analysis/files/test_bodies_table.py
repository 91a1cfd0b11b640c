import openpyxl
import pytest

from bigg.core.config.load import load_config, revise
from bigg.core.errors import InputError

ROWS = [
    "Name|Group|Shape|Mass (g)|Density (g/cm³)|Diameter (mm)|Height (mm)|x (mm)|u(x) (µm)|id(x)"
    "|y (mm)|rotation x (mrad)|size x (mm)|size y (mm)|size z (mm)|density gradient z (1/mm)",
    "Cu 1|Source||11200.5||118|115|214.5|2|stage|-0.5|17.4532925199||||0.002",
    "tab|test|Box||2.7|||120|||0||30|50|10|",
]
TEXT = "\n".join(ROWS)
SOURCE = {"name": "Cu 1", "mass": 11.2005, "radius": 0.059, "height": 0.115, "y": -5e-4}
SOURCE |= {"x": {"value": 0.2145, "u": 2e-6, "id": "stage"}}
SOURCE |= {"rotation": [1, 0, 0], "density_gradient": [0, 0, 2]}
TEST = {
    "name": "tab",
    "shape": "box",
    "density": 2700,
    "size": [0.03, 0.05, 0.01],
    "x": 0.12,
    "y": 0,
}


def saved(folder, text=TEXT, encoding="utf-8"):
    (folder / "bodies.csv").write_text(text.replace("|", ","), encoding)
    (folder / "g.toml").write_text('[masses]\ntable = "bodies.csv"\n')
    return folder / "g.toml"


def assert_whole(config):
    expected = load_config(settings={"masses": {"source": [SOURCE], "test": [TEST]}}).masses
    for group in ("source", "test"):
        (body,), (stated,) = getattr(config.masses, group), getattr(expected, group)
        assert body.solid() == pytest.approx(stated.solid())
        assert (body.name, body.figures.keys()) == (stated.name, stated.figures.keys())
    assert config.recorded()["masses"]["source"][0]["x"] == pytest.approx(SOURCE["x"])
    assert "table" not in config.recorded()["masses"]


def test_a_table_in_any_form_gives_the_bodies_themselves(tmp_path):
    assert_whole(config := load_config(saved(tmp_path)))
    assert_whole(revise(config, saved(tmp_path)))  # They replace a run's own, and are not added.
    german = "Prüfbericht 7\n\n" + "\r\n".join(ROWS).replace("|", ";").replace(".", ",")
    assert_whole(load_config(saved(tmp_path, german, "cp1252")))
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(
            [float(x) if x[-1:].isdigit() and " " not in x else x or None for x in row.split("|")]
        )
    book.save(tmp_path / "bodies.xlsx")
    assert_whole(load_config(settings={"masses.table": tmp_path / "bodies.xlsx"}))


def test_a_table_adds_to_the_bodies_beside_it_and_names_what_it_ignores(tmp_path, capsys):
    file = saved(tmp_path, "\n".join(row + "|Flatness" for row in ROWS))
    config = load_config(file, {"masses.test": [TEST | {"x": -0.12}]})
    assert [body.x for body in config.masses.test] == [-0.12, 0.12]
    assert "'Flatness' is not used" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("|y (mm)", "|y", "line 1: the unit of 'y' is missing"),
        ("|y (mm)", "|x (m)", "two columns give x"),
        ("u(x)", "U(x)", "may be expanded"),
        ("Group", "Side", "add a column group"),
        ("|test|", "|disc|", "line 3: the group should be"),
        ("|118|", "||", "line 2: a cylinder needs its radius"),
        ("214.5", "", "line 2: x has an uncertainty but no value"),
        ("214.5", "21x", "line 2: '21x'"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load_config(saved(tmp_path, TEXT.replace(old, new)))
