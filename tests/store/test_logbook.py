"""Notes on runs, what they do to a result, and finding runs by them."""

import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

import bigg
from bigg import analyze, note
from bigg.analysis.reduction.run_data import clocks_of
from bigg.core.errors import InputError
from bigg.store import Store
from bigg.store.timeline import typed_time_s
from bigg.store.transfer.importing import import_run


def analysed(cli, *arguments):
    status, printed, said = cli("analyze", *arguments, "--json")
    assert status == 0, said
    return json.loads(printed)


def test_a_note_is_dated_changes_no_stored_file_and_is_in_the_report(cli, folder, tmp_path):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    first = analysed(cli, "latest")
    assert cli("note", "latest", "Tür <b>offen</b>", "--from", "1h")[0] == 0
    assert all(path.read_bytes() == content for path, content in before.items())
    (listed,) = json.loads(cli("note", "1", "--json")[1])
    assert (listed["text"], listed["from_s"], listed["to_s"]) == ("Tür <b>offen</b>", 3600, None)
    assert abs(listed["written_s"] - datetime.now().timestamp()) < 600
    assert analysed(cli, "latest") == first
    cli("report", "latest")
    assert "Tür &lt;b&gt;offen" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_bad_span_costs_the_dwells_and_swings_it_touches_until_taken_back(cli, folder, clean):
    swing = clean.bridge[clean.bridge["swing"] == 2]["time_s"]
    spans = [(clean.dwells["end_s"][3] - 1, clean.dwells["start_s"][4] + 1), swing.iloc[5:7]]
    first = analysed(cli, "latest")
    for start, end in spans:
        cli("note", "latest", "lorry", "--from", start, "--to", end, "--bad")
    cut = ("--exclude", "4,5", "--set", "analysis.exclude_swings=[2]")
    result = analyze(Store().load("latest"))
    assert {(x.kind, x.number) for x in result.exclusions if "lorry" in x.reason} == {
        ("dwell", 4),
        ("dwell", 5),
        ("swing", 2),
    }
    cli("export", "latest", "--out", "out")
    cli("import", "out", "--store", "other")
    marked = [analysed(cli, *x)["G"] for x in (["1"], ["out"], ["1", "--store", "other"])]

    assert cli("note", "latest", "no", "--from", "1", "--to", "2", "--good")[0] == 2
    cli("note", "latest", "It was parked.", "--good")
    assert analysed(cli, "latest") == first
    assert marked == [analysed(cli, "latest", *cut)["G"]] * 3
    assert len(Store().find("latest").notes) == 3


def test_a_bad_run_is_refused_alone_and_left_out_among_others(cli, folder):
    cli("run", "--mode", "cavendish", "--duration", "3h", "--seed", "2")
    cli("note", "1", "fibre touched", "--bad")
    status, _, said = cli("analyze", "1")
    assert status == 2 and "fibre touched" in said
    both = analysed(cli, "1", "2")
    assert both["G"] == analysed(cli, "2")["G"]
    assert any("fibre touched" in each for each in both["warnings"])
    assert "success, bad" in cli("runs")[1]


def test_a_span_may_be_given_by_the_clock(folder):
    begun = datetime.fromtimestamp(Store(folder.parents[1]).find(1).start["time"])
    moment = (begun + timedelta(hours=2)).isoformat(" ", "seconds")
    assert note(1, "door", start=moment, store=folder.parents[1]).from_s == pytest.approx(
        7200, abs=2
    )


@pytest.mark.parametrize("step_s", [3600, -3600])
def test_a_span_by_the_clock_follows_a_step_of_that_clock(cli, clean, step_s):
    time_s, begun_s = clean.environment["time_s"], 1_800_000_000
    stepped = clean.environment.assign(utc_s=begun_s + time_s + step_s * (time_s > 7200))
    import_run(Store(), replace(clean, environment=stepped), "test")

    def shown(time_s):
        return datetime.fromtimestamp(begun_s + time_s + step_s * (time_s > 7200), UTC)

    made = note(1, "door", start=shown(3000), end=shown(12000))
    assert (made.from_s, made.to_s) == pytest.approx((3000, 12000), abs=1e-3)
    clocks = clocks_of(Store().load(1))  # As the report takes it.
    assert typed_time_s(shown(12000), "", clocks) == pytest.approx(12000, abs=1e-3)
    if step_s < 0:
        with pytest.raises(InputError, match=r"more than once.*0 d 01:10:00 or 0 d 02:10:00"):
            note(1, "which?", start=shown(4200.5))


@pytest.mark.parametrize(
    ("arguments", "sentence"),
    [
        ([" "], "needs a text"),
        (["--bad"], "needs a text"),
        (["x", "--from", "3h", "--to", "2h"], "ends before"),
        (["x", "--from", "3d"], "outside run"),
        (["x", "--from", "14:00"], "not clear"),
        (["x", "--to", "2001-01-01 12:00"], "outside run"),
        (["x", "--from", "soon"], "not clear"),
    ],
)
def test_an_unclear_note_is_refused_and_not_kept(cli, folder, arguments, sentence):
    status, _, said = cli("note", "latest", *arguments)
    assert status == 2 and sentence in said
    assert not Store().find("latest").notes


@pytest.mark.parametrize("name", ["notes.txt", "notes.copy"])
def test_a_damaged_logbook_loses_no_note(cli, folder, name):
    for text in ("one", "two"):
        cli("note", "latest", text)
    whole = (folder / name).read_bytes()
    for spoilt in (b"", whole[:-9], whole.replace(b"one", b"ane"), bytes(len(whole))):
        (folder / name).write_bytes(spoilt)
        assert [each.text for each in Store().find("latest").notes] == ["one", "two"]
        assert name == "notes.copy" or "damaged" in Store().load("latest").warnings[0]


def test_runs_are_filtered_by_date_mode_status_and_text(cli, store, campaign):
    campaign.run(1, note="Copper masses")
    campaign.run(1, mode="cavendish")
    note(2, "The COPPER was dusty.", store=store)

    def scans(*filters):
        status, printed, said = cli("runs", *filters, "--store", store.root, "--json")
        return [run["scan_id"] for run in json.loads(printed)] if status == 0 else said

    days = [datetime.fromtimestamp(run.start["time"]).date() for run in store.runs()]
    assert scans("--since", days[0], "--until", days[1]) == scans("--text", "copper") == [1, 2]
    assert scans("--since", days[1] + timedelta(2)) == scans("--status", "failed") == []
    assert scans("--until", days[0] - timedelta(1)) == []
    assert scans("--mode", "Cavendish") == scans("--text", "dusty", "--status", "success") == [2]
    assert "is no date" in scans("--since", "03/04/2027")
    with pytest.raises(InputError, match="no status 'sucess'"):
        bigg.runs(status="sucess", store=store)


def test_each_function_gives_its_commands_json(cli, folder):
    def printed(*arguments):
        return json.loads(cli(*arguments, "--json")[1])

    added = note("latest", "<b>door</b>", start="1h").to_json()
    assert added.keys() == printed("note", "latest", "again").keys()
    assert (added["uid"], added["from_s"]) == (folder.name, 3600)
    assert note("latest").to_json() == printed("note", "latest")
    assert "&lt;b&gt;door" in note("latest")._repr_html_()
    assert bigg.runs(check=True).to_json() == printed("runs", "--check")
    assert list(bigg.runs(text="door").table["uid"]) == [folder.name]
    exported = bigg.export("latest", out="ours", set={"analysis.exclude": [3]})
    assert exported.to_json() | {"folder": "theirs"} == printed("export", 1, "--out", "theirs")
    (run,) = bigg.import_runs(exported.facts["folder"]).runs
    assert bigg.load_run(run).config.analysis.exclude == (3,)
    cli("archive", 1, "--out", "bag")
    assert bigg.import_runs("bag").to_json() == printed("import", "bag")


def test_a_long_list_of_runs_is_laid_out_like_a_short_one(store, campaign):
    campaign.run(1, note="[bold]")
    short = bigg.runs(store=store)
    header, row = repr(short).splitlines()
    assert repr(replace(short, runs=short.runs * 300)).splitlines() == [header, *[row] * 300]
