"""Recipes over a small store: groups, cuts, the cache, saved results and their comparison."""

import csv
import json
import shutil
from pathlib import Path

import pytest

from bigg import Session, analyze, archive, compare, load_config, load_run
from bigg.core.errors import InputError
from bigg.plans import g_run
from bigg.store import Store

SHORT = {"schedule.swings": 1, "schedule.dwell": "15min", "analysis.estimator": "balance"}
RECIPE = """
title = "Two sets of masses"
[groups."Cu & 5% Te"]
set = { "budget.source_mass" = { id = "copper", u = 50e-6 } }

[[runs]]
run = 1
group = "Cu & 5% Te"
[[runs]]
run = 2
group = "Cu & 5% Te"
[[runs]]
run = 3
group = "=sapphire"
set = { "budget.source_mass" = { id = "sapphire", u = 60e-6 } }
"""


@pytest.fixture(scope="module")
def three_runs(tmp_path_factory):
    store = tmp_path_factory.mktemp("recipes") / "store"
    for seed in (1, 2, 3):
        with Session(load_config(settings=SHORT), store, seed=seed) as session:
            session.RE(g_run(session.bench, "both", "5h"))
    return store


@pytest.fixture
def bigg(cli, three_runs, monkeypatch, tmp_path):
    """Run a command beside a copy of the store, and return its JSON."""
    shutil.copytree(three_runs, tmp_path / "bigg-data")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    Path("g.toml").write_text(RECIPE, encoding="utf-8")

    def run(*arguments):
        status, output, errors = cli(*arguments, "--json")
        assert status == 0, errors
        return json.loads(output)

    return run


def test_groups_are_averaged_first_and_correlate_only_through_what_they_share(bigg):
    found = bigg("analyze", "g.toml")
    names = ["Cu & 5% Te servo", "Cu & 5% Te cavendish", "=sapphire servo", "=sapphire cavendish"]
    assert list(found["groups"]) == found["correlation"]["results"] == names
    assert (found["dof"], len(found["weights"])) == (3, 6)
    values = [
        each[mode]["G"]["value"] for each in found["campaigns"] for mode in ("servo", "cavendish")
    ]
    mean = sum(weight * value for weight, value in zip(found["weights"], values, strict=True))
    assert found["G"]["value"] == pytest.approx(mean, rel=1e-12, abs=0)

    copper = bigg("analyze", "1", "2", "--set", "budget.source_mass.u=50e-6")["servo"]["G"]
    assert found["groups"][names[0]]["G"] == pytest.approx(copper, rel=1e-9, abs=0)
    matrix = found["correlation"]["matrix"]
    assert matrix[1][3] < 0.4 < matrix[0][1]
    assert {"source mass (copper)", "source mass (sapphire)"} < {x["name"] for x in found["budget"]}


def test_only_a_run_whose_cut_or_data_changed_is_read_again(bigg, monkeypatch):
    loaded, load = [], Store.load
    monkeypatch.setattr(Store, "load", lambda self, run: loaded.append(run.uid) or load(self, run))
    first = bigg("analyze", "g.toml")
    assert bigg("analyze", "g.toml") == first
    assert loaded == first["uids"]

    Path("g.toml").write_text(RECIPE + 'exclude = "1"\n', encoding="utf-8")
    next(Path("bigg-data/runs", first["uids"][0]).glob("ticks.npy")).touch()
    cut = bigg("analyze", "g.toml")
    assert loaded[3:] == [first["uids"][0], first["uids"][2]]
    assert cut["campaigns"][2]["exclusions"][0]["number"] == 1

    for file in Path("cache").rglob("results/*"):
        file.write_bytes(file.read_bytes()[:-9] + b"\0" + file.read_bytes()[-8:][::-1])
    assert bigg("analyze", "g.toml") == cut
    assert len(loaded) == 8


def test_a_saved_result_holds_what_made_it_and_tables_in_which_text_stays_text(bigg):
    found = bigg("analyze", "g.toml", "--out", "paper")
    assert json.loads(Path("paper/result.json").read_text(encoding="utf-8")) == found
    assert list(found["checksums"]) == [each["run"] for each in found["recipe"]["runs"]]
    assert found["software"]["version"]

    with open("paper/budget.csv", encoding="utf-8") as file:
        *lines, total = csv.DictReader(file)
    sapphire = "'=sapphire servo (ppm)"
    assert {x["input"]: float(x[sapphire]) for x in lines}[
        "source mass (sapphire)"
    ] == pytest.approx(60)
    assert float(total["combined (ppm)"]) == pytest.approx(
        1e6 * found["G"]["u"] / found["G"]["value"]
    )
    assert total["note"] == "simulated"
    assert r"Cu \& 5\% Te servo & 2 & 6.67" in Path("paper/groups.tex").read_text(encoding="utf-8")
    assert len(Path("paper/runs.csv").read_text(encoding="utf-8").splitlines()) == 7

    bigg("analyze", "3", "--out", "paper")
    assert not Path("paper/groups.csv").exists()


def test_a_saved_result_replaces_and_deletes_only_its_own_files(bigg, cli):
    Path("paper").mkdir()
    Path("paper/groups.csv").write_text("mine")
    bigg("analyze", "3", "--out", "paper")
    saved = Path("paper/result.json").read_bytes()
    status, _, errors = cli("analyze", "g.toml", "--out", "paper")
    assert (status, "groups.csv exists" in errors) == (2, True)
    assert Path("paper/groups.csv").read_text() == "mine"
    assert Path("paper/result.json").read_bytes() == saved
    bigg("analyze", "g.toml", "--out", "paper", "--force")
    assert Path("paper/groups.csv").read_text(encoding="utf-8").startswith("group,runs")

    Path("page.html").write_text("mine")
    assert cli("report", "3", "--out", "page.html")[0] == 2
    assert Path("page.html").read_text() == "mine"


def test_python_takes_a_campaign_in_every_form(bigg):
    expected = bigg("analyze", "3", "--exclude", "2")["G"]
    bigg("export", "3", "--out", "folder", "--format", "hdf5")
    run = load_run(3)
    archive(run, out="bag")
    for name in ("latest", 3, run.uid[:8], run, [run], Path("folder"), "bag"):
        assert analyze(name, exclude=[2]).to_json()["G"] == expected
    assert len(analyze([1, "2", "folder"]).campaigns) == 3
    with pytest.raises(InputError, match="given twice"):
        analyze([run, "folder"])


def test_settings_change_only_the_keys_that_they_state(bigg):
    run, cut = load_run(3), {"analysis.exclude": [2]}
    Path("cut.toml").write_text("[analysis]\nexclude = [2]\n")
    for settings in ({"set": cut}, {"config": "cut.toml"}, {"config": load_config(None, cut)}):
        result = analyze(run, **settings)
        assert [change.key for change in result.changed_settings] == ["analysis.exclude"]
    (change,) = compare(analyze(run), result).table.itertuples()
    assert change.change.startswith("analysis.exclude")
    assert change.relative == pytest.approx(result.G.value / analyze(run).G.value - 1)


def test_a_result_has_tables_a_plot_and_one_doubt_of_each_kind(bigg):
    result = analyze("g.toml", set={"pendulum.inertia": 0.08})
    codes = [doubt.code for doubt in result.doubts]
    assert len(codes) == len(set(codes))
    assert result.doubts[codes.index("other_apparatus")].text.startswith("All runs: ")

    tables = result.tables
    weighted = tables["runs"]["G"] @ tables["runs"]["weight"]
    assert weighted == pytest.approx(result.G.value, rel=1e-12, abs=0)
    assert tables["differences"].groupby(["run", "method"]).size().tolist() == (
        tables["runs"].sort_values(["run", "method"])["differences"].tolist()
    )
    assert len(result.plot().axes) == 2 * len(tables["runs"])
    assert "Two sets of masses" in repr(result)
    assert "source mass" in str(result)
    assert "source mass" not in repr(result)


def test_a_comparison_gives_each_change_its_share(bigg):
    before = bigg("analyze", "g.toml", "--out", "before")
    changed = 'set = { "budget.mass_integration.value" = 40e-6 }\n' + RECIPE + "exclude = [1]\n"
    without_second = changed.replace('[[runs]]\nrun = 2\ngroup = "Cu & 5% Te"\n', "")
    Path("next.toml").write_text(without_second, encoding="utf-8")
    found, after = bigg("compare", "before", "next.toml"), bigg("analyze", "next.toml")
    steps = {each["change"].split()[0]: each["relative"] for each in found["changes"]}
    assert steps["budget.mass_integration.value"] == pytest.approx(-40e-6, rel=1e-3)
    assert steps["analysis.exclude"] != 0
    assert found["changes"][0]["change"] == f"run {before['uids'][1][:8]} removed"
    whole = sum(each["relative"] for each in found["changes"])
    assert whole == pytest.approx(after["G"]["value"] / before["G"]["value"] - 1, rel=1e-6)


@pytest.mark.parametrize("span", [(), ("--from", "1h", "--to", "70min")])
def test_a_comparison_tells_a_note_from_changed_data(bigg, span):
    bigg("analyze", "g.toml", "--out", "before")
    bigg("note", "1", "The door stood open", "--bad", *span)
    (found,) = bigg("compare", "before", "g.toml")["changes"]
    assert found["change"] == "a later note in the logbook"


def test_a_run_may_be_held_to_its_own_certificates(bigg):
    certificate = '[[certificates]]\nid = "{}"\nof = "bridge"\ndate = {}\nvalue = {}\nu = 1e-6\n'
    both = certificate.format("old", "2001-01-01", 1e-4) + certificate.format(
        "new", "2002-01-01", 0
    )
    runs = '[[runs]]\nrun = 1\ncertificates = ["old"]\n[[runs]]\nrun = 2\n'
    Path("g.toml").write_text(both + runs, encoding="utf-8")
    first, second = bigg("analyze", "g.toml")["campaigns"]
    plain = analyze(Store("bigg-data").load(1)).methods["servo"].G.value
    assert plain / first["servo"]["G"]["value"] - 1 == pytest.approx(1e-4, rel=1e-3)
    assert [each["certificates"][0]["id"] for each in (first, second)] == ["old", "new"]


def test_the_file_of_an_angle_curve_counts_among_the_inputs_and_is_archived(bigg):
    def write_curve(slope):
        rows = f"-1e-3,{-1e-3 * slope},0\n1e-3,{1e-3 * slope},0\n"
        Path("paper/curve.csv").write_text("reading_rad,error_rad,u_rad\n" + rows)

    Path("paper").mkdir()
    Path("paper/g.toml").write_text(
        "set.analysis.angle_curve.file = 'curve.csv'\n[[runs]]\nrun = 1"
    )
    write_curve(0.0)
    before = bigg("analyze", "paper/g.toml", "--out", "before")["cavendish"]["G"]["value"]
    write_curve(1e-4)
    after = bigg("analyze", "paper/g.toml")
    assert after["cavendish"]["G"]["value"] / before - 1 == pytest.approx(-1e-4, rel=0.01)
    assert bigg("compare", "before", "paper/g.toml")["changes"][0]["change"] == "changed data"

    bigg("archive", "paper/g.toml", "--out", "archive")
    shutil.rmtree("paper")
    assert bigg("analyze", "archive", "--store", "empty")["G"] == after["G"]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("[schedule]\ndwell = 900", "no recipe"),
        ("[[runs]]\nrun = 'latest'", "give its uid"),
        ("[[runs]]\nrun = 1\n[[runs]]\nrun = 1", "given twice"),
        ("[[runs]]\nrun = 9", "no run '9'"),
        ("[[runs]]\nrun = 1\ngruop = 'a'", "line 3: There is no setting runs.0.gruop"),
        ("[[runs]]\nrun = 1\nexclude = '5-3'", "names no dwells"),
        ("[[runs]]\nrun = 1\nexclude = [99]", "dwell 99"),
        ("[[runs]]\nrun = 1\ncertificates = ['X']", "not among those given"),
        ("[[runs]]\nrun = 1\nset = { 'servo.kq' = 1 }", "no setting servo.kq"),
        ("[[runs]]\nrun = 1\ngroup = 'a'\n[[runs]]\nrun = 2\ngroup = 'A'", "look alike"),
        ("[runs]\nrun = 1", "heads each with [[runs]]"),
        ("[groups.b]\n[[runs]]\nrun = 1\ngroup = 'a'", "no run is in the group 'b'"),
    ],
)
def test_a_bad_recipe_is_refused_with_its_cause(bigg, cli, text, complaint):
    Path("g.toml").write_text(text, encoding="utf-8")
    status, _, errors = cli("analyze", "g.toml")
    assert status == 2
    assert complaint in errors
